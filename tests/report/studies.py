"""Small studies, and ways to read what they write."""

import copy
import re
from html.parser import HTMLParser
from pathlib import Path

import secagg
from secagg import Results
from secagg.storage.files import write_json
from sites.synthetic import ami_network

NETWORK = ami_network(hospitals=12)
NAMES = sorted(NETWORK.attributes["hospital"])
COLUMNS = {
    "site": "hospital",
    "treatment": "treatment",
    "treated": "PCI",
    "outcome": ["death_30d", "length_of_stay"],
    "covariates": ["age", "female"],
}
AWKWARD_NAMES = [
    "<script>alert(1)</script>",
    "$x^2$ and $\\frac",
    "=1+1",
    "@SUM(A1)",
    "-2+3",
    "東京大学医学部附属病院",
    "مستشفى الملك فيصل",
    "University Hospital of a Very Long Name " * 4 + "North",
    "University Hospital of a Very Long Name " * 4 + "South",
    "W" * 90,
    '[bold]"{{ 7 * 7 }}"[/]',
    '"><img src="x.png">',
]
AWKWARD_OUTCOME = "=cost in $ or US$ <i>over</i> the whole of the stay and the month after"
AWKWARD_LABEL = '</script><img src=x onerror="alert(1)"> {{ 7 * 7 }} <!-- (</title><u>s</u>)'
AWKWARD_COVARIATE = "_<b>age</b> $in$ years at the time of the first admission"


def study(*, attributes: bool = False, patients=NETWORK.patients, **settings) -> Results:
    table = NETWORK.attributes[["hospital", "teaching", "nurse_to_bed_ratio"]]
    return secagg.run(
        patients, plaintext=True, attributes=table if attributes else None, **COLUMNS | settings
    )


def awkward_study() -> Results:
    """Every name is one that a page, a plot or a spreadsheet could mistake for something else."""
    names = dict(zip(NAMES, AWKWARD_NAMES, strict=True))
    arms = {"PCI": "$stent$ <u>with</u> a long description", "medical": "内科治療 $only$"}
    patients = NETWORK.patients.replace({"hospital": names, "treatment": arms})
    patients[AWKWARD_OUTCOME] = 123_456 * patients["length_of_stay"]
    attributes = NETWORK.attributes.replace({"hospital": names})[["hospital", "teaching"]]
    return study(
        patients=patients.rename(columns={"age": AWKWARD_COVARIATE}),
        treated=arms["PCI"],
        outcome=AWKWARD_OUTCOME,
        covariates=[AWKWARD_COVARIATE, "female"],
        label={"female": AWKWARD_LABEL},
    ).with_attributes(attributes.rename(columns={"teaching": "<i>$teaching$</i>"}))


def view_of(results: Results, holder: str) -> dict:
    """What one deployed party to the same run would hold."""
    document, site = copy.deepcopy(results.document), holder.removeprefix("site:")
    document["study"] |= {"mode": "deployment", "run": "ab" * 16, "holder": holder}
    for key in ("estimates", "direct", "peers", "targets"):
        rows = document[key]
        document[key] = [row for row in rows if row.get("target", row.get("name")) == site]
    if holder == "aggregator" or (holder != "analyst" and not document["targets"]):
        document["network"] = []
    return document | {"across": None, "attributes": None}


def worded(document: dict, **options) -> dict:
    """The same results under other options."""
    about = document["study"]
    return document | {"study": about | {"options": about["options"] | options}}


def hand_over(document: dict, folder: Path) -> str:
    """Write a party's folder."""
    write_json(folder / "results" / "results.json", document)
    return str(folder)


class Page(HTMLParser):
    """A page's text, its tags, and the cells of each table by class."""

    @classmethod
    def panel(cls, html: str, anchor: str) -> "Page":
        """The part that choosing one hospital shows."""
        rest = html[html.index(f' id="{anchor}">') :].partition(">")[2]
        return cls(re.split('<div class="panel|<section id="reading"', rest)[0])

    def __init__(self, html: str) -> None:
        super().__init__()
        self.tags: list[str] = []
        self.tables: dict[str, list[list[str]]] = {}
        self._pieces: list[str] = []
        self.feed(html)
        self.text = " ".join("".join(self._pieces).split())

    def handle_starttag(self, tag, attrs):
        self.tags.append(tag)
        if tag == "table":
            self._rows = self.tables.setdefault(dict(attrs).get("class"), [])
        elif tag == "tr":
            self._rows.append([])
        elif tag in ("td", "th"):
            self._cell_start = len(self._pieces)
        elif tag == "br":
            self._pieces.append(" ")

    def handle_endtag(self, tag):
        if tag in ("td", "th"):
            self._rows[-1].append("".join(self._pieces[self._cell_start :]).strip())

    def handle_data(self, data):
        self._pieces.append(data)
