"""The files in a party's folder that its operator reads, edits or hands out."""

from typing import Literal, Self

from pydantic import Field, model_validator

from secagg.crypto.cards import Card
from secagg.protocol.config import site_party
from secagg.study.definition import Policy
from secagg.study.settings import Settings, validated
from sites.spending import Allowance

STUDY_FILE = "study.toml"
PARTY_FILE = "party.toml"
CARD_FILE = "card.toml"
KEY_FILE = "identity.key"
LEDGER_FILE = "ledger.sqlite"

_PARTY_FORMAT = 2

HOST = r"\[[0-9A-Fa-f:]+\]|[A-Za-z0-9._-]+"

Role = Literal["aggregator", "analyst", "site"]


class _Named(Settings):
    format: int = 1
    role: Role
    name: str | None = Field(default=None, min_length=1)

    @property
    def party(self) -> str:
        """The name that messages use."""
        return self.role if self.name is None else site_party(self.name)

    @model_validator(mode="after")
    def _sites_have_names(self) -> Self:
        if (self.role == "site") != (self.name is not None):
            raise ValueError("A site needs a name, and no other party has one")
        return self


class CardFile(_Named):
    """`card.toml`: all of a party that ever leaves its machine."""

    card: Card


class Party(_Named):
    """`party.toml`: this operator's own settings, which no one else sees or overrides."""

    data: str | None = None
    """A site's table, relative to the folder."""
    address: str | None = Field(default=None, pattern=rf"^({HOST}):[0-9]{{1,5}}$")
    """Where this party reaches the aggregator, if not at the study's address."""
    policy: Policy | None = None

    @property
    def site_policy(self) -> Policy:
        """A site's policy. A file in format 1 accepts the exact release unless it lists others."""
        policy = self.policy or Policy()
        if self.format > 1 or "releases" in policy.model_fields_set:
            return policy
        return policy.model_copy(update={"releases": ("noisy", "exact")})

    @property
    def allowance(self) -> Allowance:
        """The policy's privacy budget."""
        return Allowance(self.site_policy.epsilon_budget, self.site_policy.delta_budget)


def new_party(**settings: object) -> Party:
    """A party's settings in the newest format."""
    return validated(Party, {"format": _PARTY_FORMAT} | settings)
