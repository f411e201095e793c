"""The options that choose a site's models. A file holds a model's name, and never its code."""

import pickle
from typing import Annotated, Any

from pydantic import PlainSerializer, PlainValidator

from estimators.inputs import Learner
from estimators.site.crossfit import NAMED
from secagg.errors import InputError
from secagg.study.settings import Settings

LINEAR = "linear"
"""The default, which is fitted on the whole site and not cross-fitted."""

_CUSTOM = "custom: "
_LONGEST_NAME = 200


def _learner(given: Any) -> Learner | None:
    if given is None or isinstance(given, Learner):
        return given
    if isinstance(given, str):
        # A rehearsal's transcript names its custom model, and has to stay readable.
        if given in NAMED or given.startswith(_CUSTOM):
            return Learner(given)
        if given == LINEAR:
            return None
        raise ValueError(f"there is no model {given!r}; choose from {', '.join((LINEAR, *NAMED))}")
    import cloudpickle  # type: ignore[import-untyped]
    from sklearn.base import clone, is_classifier

    if isinstance(given, type) or not all(
        hasattr(given, x) for x in ("fit", "predict", "get_params")
    ):
        raise ValueError("give a name, or a scikit-learn model such as RandomForestRegressor()")
    if (
        hasattr(given, "__sklearn_tags__")
        and is_classifier(given)
        and not hasattr(given, "predict_proba")
    ):
        raise ValueError("a classifier needs predict_proba; wrap it in CalibratedClassifierCV")
    try:
        # By value, so that a class from a notebook reaches each site's process.
        pickled = cloudpickle.dumps(clone(given))
    except (TypeError, pickle.PicklingError):
        raise ValueError("the model cannot be copied to each site's process") from None
    return Learner(_CUSTOM + " ".join(repr(given).split())[:_LONGEST_NAME], pickled)


_Choice = Annotated[
    Learner | None,
    PlainValidator(_learner, json_schema_input_type=str),
    PlainSerializer(lambda learner: learner and learner.name, return_type=str | None),
]


class Learners(Settings):
    """Part of the `[options]` table."""

    propensity_model: _Choice = None
    outcome_model: _Choice = None

    @property
    def learners(self) -> list[Learner]:
        """Those that are chosen."""
        return [one for one in (self.propensity_model, self.outcome_model) if one is not None]

    def check_learners(self, *, in_files: bool) -> None:
        """Refuse a custom model that is only named, or that parties would have only `in_files`."""
        for learner in self.learners:
            if learner.name not in NAMED and (in_files or not learner.pickled):
                raise InputError(
                    f"A study file carries no code, so it cannot run the model {learner.name!r}. "
                    f"Name one of {', '.join(NAMED)}, or give the model to `secagg.run` in Python."
                )
