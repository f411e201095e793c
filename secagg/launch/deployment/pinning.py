"""Completing a draft study with every party's public card."""

from collections import Counter
from collections.abc import Sequence

from secagg.errors import InputError
from secagg.launch.deployment.settings import CardFile
from secagg.launch.needs import Ceiling
from secagg.protocol.limits import MAX_SITES
from secagg.rpc.transport import certificate_problem
from secagg.study.config import config_of
from secagg.study.definition import Network, Study
from secagg.study.settings import validated


def pin(
    draft: Study,
    cards: Sequence[CardFile],
    address: str,
    round_timeout: float | None = None,
    ceiling: Ceiling | None = None,
) -> Study:
    """The study file that every party must hold."""
    if draft.coding is None:
        raise InputError(
            "The draft has no [coding] table. Add one that lists each categorical covariate's "
            "levels and the 0/1 columns, so that every site builds the same design."
        )
    draft.options.check_learners(in_files=True)
    counts = Counter(card.party for card in cards)
    if (sites := sum(card.name is not None for card in cards)) > MAX_SITES:
        raise InputError(f"There are {sites:,} sites; the limit is {MAX_SITES:,}. Split the study.")
    if sites < (min_pool := draft.options.min_pool):
        raise InputError(f"A pool needs {min_pool} sites and the study has {sites}. Add sites.")
    for party in ("aggregator", "analyst", *counts):
        if counts[party] != 1:
            raise InputError(f"There are {counts[party]} cards for {party}. Give exactly one.")
    for card in cards:
        if problem := certificate_problem(card.card, card.party):
            raise InputError(problem)
    if round_timeout is None and draft.network is not None:
        round_timeout = draft.network.round_timeout
    content: dict[str, object] = {card.role: card.card for card in cards if card.name is None}
    content["sites"] = {card.name: card.card for card in cards if card.name is not None}
    content["address"] = address
    if round_timeout is not None:
        content["round_timeout"] = round_timeout
    network = validated(Network, content)
    if network.port == 0:
        raise InputError("No party could find the aggregator on port 0. Choose a port.")
    study = draft.replace(network=network)
    (ceiling or Ceiling()).check(config_of(study))
    return study
