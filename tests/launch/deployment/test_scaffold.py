"""What a trial deployment keeps of the table that it was made from."""

import pytest

from secagg.errors import InputError
from secagg.launch.deployment.folder import open_folder
from secagg.testing import synthetic_patients


def test_a_files_labels_are_pinned_unless_the_study_has_its_own(secagg_network, tmp_path):
    labels = {"outcome": "Stay (nights)", "age": "Age on admission"}
    synthetic_patients().to_stata(tmp_path / "p.dta", write_index=False, variable_labels=labels)
    network = secagg_network(tmp_path / "p.dta", options={"label": "age=Age (years)"})
    pinned = open_folder(network.sites["H1"].folder).study.options.labels
    assert pinned == {"outcome": "Stay (nights)", "age": "Age (years)"}


def test_copies_of_the_study_that_would_fill_the_disk_are_refused(secagg_network, monkeypatch):
    monkeypatch.setattr("secagg.launch.deployment.scaffold.free_bytes", lambda folder: 5000)
    with pytest.raises(InputError, match=r"each of 5 parties takes .* has 5\.0 KB free"):
        secagg_network()
