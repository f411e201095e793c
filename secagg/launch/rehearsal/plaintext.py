"""The plaintext twin: the same pools and estimators on float64 sums, with no keys or sockets."""

from secagg.launch.rehearsal.rounds import play
from secagg.launch.rehearsal.setup import Rehearsal
from secagg.launch.rehearsal.steps import Progress, Rehearsed, Stopwatch
from secagg.launch.rehearsal.views import views_document
from secagg.parties.analyst import AnalystStatistics
from secagg.protocol.messages import round_name
from secagg.results.common_sources import Sources
from secagg.results.findings import results_document
from secagg.wire import secagg_pb2 as wire


def rehearse_plaintext(rehearsal: Rehearsal, progress: Progress) -> Rehearsed:
    """Run the study in this process. Bytes are those of the vectors, had they been sent."""
    watch = Stopwatch()

    def timed(step: str, done: int, total: int) -> None:
        watch.begin(step)
        progress(step, done, total)

    played = play(rehearsal, progress=timed)
    conclusion = played.conclusion
    watch.begin("estimate")
    targets, sources = rehearsal.plan.targets, Sources()
    findings = [AnalystStatistics(rehearsal.study).finding(conclusion)]
    for done, name in enumerate(targets, 1):
        finding = played.hospitals[name].finding(conclusion)
        findings.append(finding and finding.sharing(sources))
        progress("estimate", done, len(targets))
    sent = {
        round_name(round_): sum(x.values.nbytes for each in sites.values() for x in each.values())
        for round_, sites in played.sent.items()
    }
    pools = conclusion.sums[wire.ROUND_SUMMARIES].items()
    delivery = sum(
        total.nbytes for (scope, _), total in pools if scope == rehearsal.plan.config.delivered
    )
    fetched = {"deliver": len(targets) * (delivery + conclusion.handed_on.nbytes)}
    document = results_document(
        rehearsal.study,
        conclusion.attendance,
        filter(None, findings),
        mode="plaintext",
        run=None,
        doubts=rehearsal.doubts,
        labels=rehearsal.labels,
    )
    views = views_document(played, conclusion.sums) if rehearsal.study.options.views else None
    return Rehearsed(document, watch.steps(sent, fetched), views)
