"""Workbooks, Parquet, Stata, SAS, data frames, and folders that mix them."""

import csv
import struct
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pyreadstat
import pytest
import xlwt

from estimators.errors import InputError
from secagg.protocol.limits import MAX_SITES
from sites import limits
from sites.data import fingerprint
from sites.eligibility import ineligibility
from tests.sites.known import SITES, as_text, assert_right, patients, read, rows_of, save


def write_xls(frame, path, merged=0):
    book = xlwt.Workbook()
    sheet = book.add_sheet("Data", cell_overwrite_ok=True)
    for row, cells in enumerate(
        [list(frame), *frame.astype(object).fillna("").to_numpy().tolist()]
    ):
        for place, cell in enumerate(cells):
            sheet.write(row, place, cell)
    if merged:
        sheet.write_merge(1, merged, 0, 0, frame.iloc[0, 0])
    book.save(path)


def write_as_r(separator, quoting=csv.QUOTE_NONNUMERIC):
    def write(frame, path):
        named = frame.set_axis([str(k + 1) for k in range(len(frame))])
        named.to_csv(path, sep=separator, index_label=False, quoting=quoting, na_rep="NA")

    return write


WRITERS = {
    "csv": lambda frame, path: frame.to_csv(path, index=False),
    "tsv": lambda frame, path: frame.to_csv(path, sep="\t", index=False),
    "xlsx": lambda frame, path: frame.to_excel(path, index=False, startrow=2, startcol=1),
    "parquet": lambda frame, path: frame.to_parquet(path),
    "dta": lambda frame, path: frame.fillna({"sex": ""}).to_stata(path, version=118),
    "old.dta": lambda frame, path: frame.fillna({"sex": ""}).to_stata(path, version=114),
    "xpt": lambda frame, path: pyreadstat.write_xport(frame, path, file_format_version=5),
    "v8.xpt": lambda frame, path: pyreadstat.write_xport(frame, path, file_format_version=8),
    "sav": pyreadstat.write_sav,
    "zsav": lambda frame, path: pyreadstat.write_sav(frame, path, compress=True),
    "xls": write_xls,
    "ods": lambda frame, path: frame.to_excel(
        path, engine="odf", index=False, startrow=2, startcol=1
    ),
    "r.txt": write_as_r(" "),
    "r.tsv": write_as_r("\t", csv.QUOTE_MINIMAL),
    "dta.gz": lambda frame, path: frame.fillna({"sex": ""}).to_stata(path, version=118),
    **dict.fromkeys(("csv.gz", "csv.bz2", "csv.xz", "csv.zip"), pd.DataFrame.to_csv),
}


@pytest.mark.parametrize("suffix", WRITERS)
def test_every_format_gives_the_same_arrays(tmp_path, suffix):
    path = tmp_path / f"patients.{suffix}"
    WRITERS[suffix](patients().sample(frac=1, random_state=0), path)
    network, reference = read(path), read(patients())
    assert_right(network)
    assert network.coding == reference.coding
    for name, site in network.sites.items():
        assert np.array_equal(site.patients.covariates, reference.sites[name].patients.covariates)
        assert fingerprint(site) == fingerprint(reference.sites[name])


def test_sas_data_set():
    """The file holds these patients and a spare column, written by ReadStat 1.1.8."""
    frame = patients().assign(died=np.arange(40) % 3 == 0)
    assert_right(read(Path(__file__).with_name("patients.sas7bdat")), frame)


def test_rows_that_sas_has_deleted_are_left_out(tmp_path):
    """Marks the first and third rows as SAS does: in a bitmap after the rows of their page."""
    data = bytearray(Path(__file__).with_name("patients.sas7bdat").read_bytes())
    sizes = data.index(b"\xf7\xf7\xf7\xf7")
    width, rows = struct.unpack_from("<QQ", data, sizes + 40)
    struct.pack_into("<Q", data, sizes + 56, 2)
    page = data.rindex(struct.pack("<HH", 0x0100, rows)) - 32
    struct.pack_into("<QH", data, page + 24, 0, 0x0180)
    data[page + 40 + width * rows] = 0b1010_0000
    frame = patients().assign(died=np.arange(40) % 3 == 0).drop([0, 2])
    assert_right(read(save(tmp_path, bytes(data), "p.sas7bdat")), frame)


def test_spss_missing_values_and_a_transport_file_in_a_code_page(tmp_path):
    pyreadstat.write_sav(
        patients().fillna({"bmi": 99}), tmp_path / "p.sav", missing_ranges={"bmi": [99]}
    )
    assert_right(read(tmp_path / "p.sav"))
    WRITERS["xpt"](patients(), tmp_path / "p.xpt")
    data = (
        (tmp_path / "p.xpt")
        .read_bytes()
        .replace(SITES[2].encode(), SITES[2].encode("cp1252") + b" ")
    )
    assert_right(read(save(tmp_path, data, "p.xpt")))


def test_merged_sites_in_xls_and_open_document(tmp_path):
    write_xls(patients(), tmp_path / "p.xls", merged=10)
    patients().set_index(["hospital", "cost"]).to_excel(tmp_path / "p.ods", engine="odf")
    assert_right(read(tmp_path / "p.xls"))
    assert_right(read(tmp_path / "p.ods"))


def test_a_packed_file_names_its_site_as_it_would_unpacked(tmp_path):
    patients().drop(columns="hospital").to_csv(tmp_path / "St. Anne.csv.gz")
    assert list(read(tmp_path).sites) == ["St. Anne"]


@pytest.mark.parametrize("rows", range(31, 36))
def test_sas_transport_keeps_a_last_row_with_blank_text(tmp_path, rows):
    frame = patients().replace({"hospital": dict(zip(SITES, "ABCD", strict=True))}).head(rows)
    frame["sex"] = frame.sex.str.ljust(8)
    WRITERS["xpt"](frame.assign(note=["12345678"] + [""] * (rows - 1)), tmp_path / "p.xpt")
    assert_right(read(tmp_path / "p.xpt"), frame.assign(sex=frame.sex.str.strip()))


@pytest.mark.parametrize("suffix", ["dta", "sav", "xport"])
def test_variable_labels_are_kept_for_the_analysed_columns(tmp_path, suffix):
    labels = {"stay": " Durée du séjour (days)", "age": "age", "hospital": "Where", "bmi": None}
    path = tmp_path / f"p.{suffix.replace('xport', 'xpt')}"
    getattr(pyreadstat, f"write_{suffix}")(patients(), path, column_labels=labels)
    for site in read(path).sites.values():
        assert site.labels == {"stay": "Durée du séjour (days)"}


def test_stata_labels_and_single_precision(tmp_path):
    frame = patients().astype({"bmi": "float32", "sex": "category"})
    frame.to_stata(tmp_path / "p.dta", version=118, value_labels={"arm": {0: "No", 1: "Yes"}})
    assert_right(read(tmp_path / "p.dta"))


@pytest.mark.parametrize(
    "change",
    [
        lambda frame: frame.convert_dtypes(),
        lambda frame: frame.convert_dtypes(dtype_backend="pyarrow"),
        lambda frame: frame.astype(object),
        lambda frame: frame.astype("category"),
        lambda frame: frame.astype({"arm": bool, "died": float, "bmi": "float32"}),
        lambda frame: frame.astype({"age": "float16", "bmi": "Float32"}),
        lambda frame: frame.set_index("hospital"),
    ],
)
def test_data_frame_of_any_types(tmp_path, change):
    frame = change(patients())
    before = frame.copy()
    assert_right(read(frame))
    pd.testing.assert_frame_equal(frame, before)
    frame.to_parquet(tmp_path / "p.parquet")
    assert_right(read(tmp_path / "p.parquet"))


def test_sites_stored_as_numbers_are_named_as_a_person_would_type_them():
    frame = patients().assign(
        hospital=np.repeat([7.0, 3.60000014305115, 12345678901.0, np.nan], 10)
    )
    network = read(frame)
    assert list(network.sites) == ["12345678901", "3.60000014305115", "7"]
    assert network.without_site == 10


def workbook(tmp_path, edit):
    path = tmp_path / "p.xlsx"
    patients().to_excel(path, index=False, sheet_name="Data")
    book = openpyxl.load_workbook(path)
    edit(book, book["Data"])
    book.save(path)
    return path


def test_workbook_with_a_cover_merged_sites_and_formatted_codes(tmp_path):
    def edit(book, sheet):
        book.create_sheet("Cover", 0)["A1"] = "hospital"
        sheet["A2"], sheet["A2"].number_format = 7, "000"
        sheet.merge_cells("A2:A11")
        sheet["F3"], sheet["F5"], sheet["B3"] = " 23,7", "#N/A", True

    assert_right(read(workbook(tmp_path, edit)))


def test_stored_numbers_ignore_the_decimal_mark(tmp_path):
    assert_right(read(workbook(tmp_path, lambda *_: None), decimal=","))


def test_two_sheets_of_patients_need_a_choice(tmp_path):
    path = workbook(tmp_path, lambda book, sheet: book.copy_worksheet(sheet).delete_rows(5, 20))
    with pytest.raises(InputError, match="'Data', 'Data Copy' each hold"):
        read(path)
    with pytest.raises(InputError, match=r"no sheet 'Date'. Did you mean 'Data'"):
        read(path, sheet="Date")
    assert_right(read(path, sheet="data"))


def test_formula_without_a_value_is_noted(tmp_path):
    network = read(workbook(tmp_path, lambda _, sheet: sheet.cell(2, 5, "=40+5")))
    assert network.sites["007"].dropped == {"missing age": 1, "missing bmi": 1}
    assert "never calculated" in network.notes[0]


@pytest.mark.parametrize(
    "suffix", ["xlsx", "parquet", "dta", "xpt", "v8.xpt", "sav", "ods", "csv.gz"]
)
def test_file_cut_short_is_refused(tmp_path, suffix):
    path = tmp_path / f"p.{suffix}"
    WRITERS[suffix](patients(), path)
    path.write_bytes(path.read_bytes()[:-400])
    with pytest.raises(InputError, match=f"p.{suffix} cannot be read"):
        read(path)


@pytest.fixture
def folder(tmp_path):
    suffixes = ("CSV", "xlsx", "parquet", "dta")
    for k, (_, own) in enumerate(patients().groupby("hospital")):
        own = own.sample(frac=1, axis=1, random_state=k)
        if k == 0:
            own = own.assign(arm=own.arm.map({0: "N", 1: "Y"}), sex=own.sex.str.upper())
        WRITERS[suffixes[k].lower()](own, tmp_path / f"site{k}.{suffixes[k]}")
    return tmp_path


def test_folder_of_mixed_formats(folder):
    save(folder, "lock", "~$site1.xlsx")
    save(folder, "About", "README.md")
    network = read(folder)
    assert_right(network)
    assert network.notes == ("Not read, since they are not tables: 'README.md'.",)
    by_file = read(folder, site=None)
    assert list(by_file.sites) == ["site0", "site1", "site2", "site3"]
    assert rows_of(by_file.sites["site0"]) == rows_of(network.sites["007"])


def test_bad_files_exclude_only_their_own_sites(folder):
    save(folder, b"PK\x03\x04 damaged", "broken.xlsx")
    save(folder, as_text().replace("bmi", "weight"), "other.csv")
    save(folder, as_text().splitlines()[0], "new.csv")
    network = read(folder)
    assert {name: ineligibility(site, 1, 1) for name, site in network.sites.items()} == {
        **dict.fromkeys(SITES),
        "broken": "its table could not be read",
        "other": "its table could not be read",
        "new": "its table has no rows",
    }
    assert "broken.xlsx cannot be read" in network.notes[0]
    assert "other.csv has no column 'bmi'" in network.notes[1]


def test_folder_mistakes_stop_the_command(folder):
    with pytest.raises(InputError, match=r"no column 'agee'. Did you mean 'age'"):
        read(folder, covariates=("agee",))
    copy = save(folder, (folder / "site0.CSV").read_bytes(), "copy.csv")
    with pytest.raises(InputError, match="both tables of site '007'"):
        read(folder)
    copy.write_text(as_text(), encoding="utf-8")
    with pytest.raises(InputError, match=r"copy.csv, row 12: .* only its own patients"):
        read(folder)


@pytest.mark.parametrize(
    ("limit", "value", "message"),
    [
        ("FILE_BYTES", 1000, "is too large"),
        ("ROWS", 39, "more than 39 rows"),
        ("COLUMNS", 7, "more than 7 columns"),
        ("SITES", 3, "more than 3 sites"),
        ("LEVELS", 1, "at most 1 levels"),
        ("FEATURES", 3, "make 4 columns"),
    ],
)
def test_limits(tmp_path, monkeypatch, limit, value, message):
    monkeypatch.setattr(limits, limit, value)
    with pytest.raises(InputError, match=message):
        read(save(tmp_path, as_text()))


def test_a_table_may_name_as_many_sites_as_a_study_may_hold():
    assert limits.SITES == MAX_SITES
