"""Hard limits, set well above real use."""

MAX_SITES = 2000
"""Under gRPC 1.66 the aggregator names every certificate it trusts in one TLS field of 64 KiB.

gRPC 1.86 has no such limit, but the time that it takes to load them grows with their square.
"""

MAX_MESSAGE_BYTES = 256 * 2**20
MAX_ENROLMENT_BYTES = 2**14
"""An enrolment is copied to each of the site's neighbours, all in one message."""

MAX_REASON_LENGTH = 500
MAX_SIZE_BAND = 40
MAX_EARLIER_RUNS = 400
"""As many as fit in an enrolment, with room for the rest."""
