"""What a trial deployment keeps of the table that it was made from."""

from secagg.launch.deployment.folder import open_folder
from secagg.testing import synthetic_patients


def test_a_files_labels_are_pinned_unless_the_study_has_its_own(secagg_network, tmp_path):
    labels = {"outcome": "Stay (nights)", "age": "Age on admission"}
    synthetic_patients().to_stata(tmp_path / "p.dta", write_index=False, variable_labels=labels)
    network = secagg_network(tmp_path / "p.dta", options={"label": "age=Age (years)"})
    pinned = open_folder(network.sites["H1"].folder).study.options.labels
    assert pinned == {"outcome": "Stay (nights)", "age": "Age (years)"}
