"""Hard limits, set well above real use."""

MAX_SITES = 10_000
"""The largest study that has been run. docs/performance.md says what more would need."""

MAX_MESSAGE_BYTES = 256 * 2**20
MAX_ENROLMENT_BYTES = 2**14
"""An enrolment is copied to each of the site's neighbours, all in one message."""

MAX_REASON_LENGTH = 500
MAX_SIZE_BAND = 40
MAX_EARLIER_RUNS = 400
"""As many as fit in an enrolment, with room for the rest."""
