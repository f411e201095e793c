from google.protobuf.internal import containers as _containers
from google.protobuf.internal import enum_type_wrapper as _enum_type_wrapper
from google.protobuf import descriptor as _descriptor
from google.protobuf import message as _message
from typing import ClassVar as _ClassVar, Iterable as _Iterable, Mapping as _Mapping, Optional as _Optional, Union as _Union

DESCRIPTOR: _descriptor.FileDescriptor

class Round(int, metaclass=_enum_type_wrapper.EnumTypeWrapper):
    __slots__ = ()
    ROUND_OPEN: _ClassVar[Round]
    ROUND_ENROL: _ClassVar[Round]
    ROUND_MEANS: _ClassVar[Round]
    ROUND_REFERENCE: _ClassVar[Round]
    ROUND_SUMMARIES: _ClassVar[Round]
    ROUND_DELIVER: _ClassVar[Round]
    ROUND_CLOSED: _ClassVar[Round]

class Step(int, metaclass=_enum_type_wrapper.EnumTypeWrapper):
    __slots__ = ()
    STEP_UPLOAD: _ClassVar[Step]
    STEP_DEAL: _ClassVar[Step]
    STEP_CONFIRM: _ClassVar[Step]
    STEP_UNMASK: _ClassVar[Step]

class Scope(int, metaclass=_enum_type_wrapper.EnumTypeWrapper):
    __slots__ = ()
    SCOPE_POOL: _ClassVar[Scope]
    SCOPE_NETWORK: _ClassVar[Scope]
ROUND_OPEN: Round
ROUND_ENROL: Round
ROUND_MEANS: Round
ROUND_REFERENCE: Round
ROUND_SUMMARIES: Round
ROUND_DELIVER: Round
ROUND_CLOSED: Round
STEP_UPLOAD: Step
STEP_DEAL: Step
STEP_CONFIRM: Step
STEP_UNMASK: Step
SCOPE_POOL: Scope
SCOPE_NETWORK: Scope

class Signed(_message.Message):
    __slots__ = ("message", "signature")
    MESSAGE_FIELD_NUMBER: _ClassVar[int]
    SIGNATURE_FIELD_NUMBER: _ClassVar[int]
    message: bytes
    signature: bytes
    def __init__(self, message: _Optional[bytes] = ..., signature: _Optional[bytes] = ...) -> None: ...

class Message(_message.Message):
    __slots__ = ("study", "run", "round", "sender", "opening", "enrolment", "roster", "pool_keys", "upload", "withdrawal", "pool_sum", "round_end", "reference", "delivery", "closing", "dealing", "dealt", "survivors", "unmasking", "confirmation", "confirmed")
    STUDY_FIELD_NUMBER: _ClassVar[int]
    RUN_FIELD_NUMBER: _ClassVar[int]
    ROUND_FIELD_NUMBER: _ClassVar[int]
    SENDER_FIELD_NUMBER: _ClassVar[int]
    OPENING_FIELD_NUMBER: _ClassVar[int]
    ENROLMENT_FIELD_NUMBER: _ClassVar[int]
    ROSTER_FIELD_NUMBER: _ClassVar[int]
    POOL_KEYS_FIELD_NUMBER: _ClassVar[int]
    UPLOAD_FIELD_NUMBER: _ClassVar[int]
    WITHDRAWAL_FIELD_NUMBER: _ClassVar[int]
    POOL_SUM_FIELD_NUMBER: _ClassVar[int]
    ROUND_END_FIELD_NUMBER: _ClassVar[int]
    REFERENCE_FIELD_NUMBER: _ClassVar[int]
    DELIVERY_FIELD_NUMBER: _ClassVar[int]
    CLOSING_FIELD_NUMBER: _ClassVar[int]
    DEALING_FIELD_NUMBER: _ClassVar[int]
    DEALT_FIELD_NUMBER: _ClassVar[int]
    SURVIVORS_FIELD_NUMBER: _ClassVar[int]
    UNMASKING_FIELD_NUMBER: _ClassVar[int]
    CONFIRMATION_FIELD_NUMBER: _ClassVar[int]
    CONFIRMED_FIELD_NUMBER: _ClassVar[int]
    study: bytes
    run: bytes
    round: Round
    sender: str
    opening: Opening
    enrolment: Enrolment
    roster: Roster
    pool_keys: PoolKeys
    upload: Upload
    withdrawal: Withdrawal
    pool_sum: PoolSum
    round_end: RoundEnd
    reference: Reference
    delivery: Delivery
    closing: Closing
    dealing: Dealing
    dealt: Dealt
    survivors: Survivors
    unmasking: Unmasking
    confirmation: Confirmation
    confirmed: Confirmed
    def __init__(self, study: _Optional[bytes] = ..., run: _Optional[bytes] = ..., round: _Optional[_Union[Round, str]] = ..., sender: _Optional[str] = ..., opening: _Optional[_Union[Opening, _Mapping]] = ..., enrolment: _Optional[_Union[Enrolment, _Mapping]] = ..., roster: _Optional[_Union[Roster, _Mapping]] = ..., pool_keys: _Optional[_Union[PoolKeys, _Mapping]] = ..., upload: _Optional[_Union[Upload, _Mapping]] = ..., withdrawal: _Optional[_Union[Withdrawal, _Mapping]] = ..., pool_sum: _Optional[_Union[PoolSum, _Mapping]] = ..., round_end: _Optional[_Union[RoundEnd, _Mapping]] = ..., reference: _Optional[_Union[Reference, _Mapping]] = ..., delivery: _Optional[_Union[Delivery, _Mapping]] = ..., closing: _Optional[_Union[Closing, _Mapping]] = ..., dealing: _Optional[_Union[Dealing, _Mapping]] = ..., dealt: _Optional[_Union[Dealt, _Mapping]] = ..., survivors: _Optional[_Union[Survivors, _Mapping]] = ..., unmasking: _Optional[_Union[Unmasking, _Mapping]] = ..., confirmation: _Optional[_Union[Confirmation, _Mapping]] = ..., confirmed: _Optional[_Union[Confirmed, _Mapping]] = ...) -> None: ...

class Opening(_message.Message):
    __slots__ = ("public_context", "largest_pool", "unmasking_key")
    PUBLIC_CONTEXT_FIELD_NUMBER: _ClassVar[int]
    LARGEST_POOL_FIELD_NUMBER: _ClassVar[int]
    UNMASKING_KEY_FIELD_NUMBER: _ClassVar[int]
    public_context: bytes
    largest_pool: int
    unmasking_key: bytes
    def __init__(self, public_context: _Optional[bytes] = ..., largest_pool: _Optional[int] = ..., unmasking_key: _Optional[bytes] = ...) -> None: ...

class Enrolment(_message.Message):
    __slots__ = ("objection", "mask_key", "delivery_key", "exposed_means", "mask_keys", "share_key", "declaration")
    OBJECTION_FIELD_NUMBER: _ClassVar[int]
    MASK_KEY_FIELD_NUMBER: _ClassVar[int]
    DELIVERY_KEY_FIELD_NUMBER: _ClassVar[int]
    EXPOSED_MEANS_FIELD_NUMBER: _ClassVar[int]
    MASK_KEYS_FIELD_NUMBER: _ClassVar[int]
    SHARE_KEY_FIELD_NUMBER: _ClassVar[int]
    DECLARATION_FIELD_NUMBER: _ClassVar[int]
    objection: str
    mask_key: bytes
    delivery_key: bytes
    exposed_means: _containers.RepeatedScalarFieldContainer[float]
    mask_keys: _containers.RepeatedScalarFieldContainer[bytes]
    share_key: bytes
    declaration: Declaration
    def __init__(self, objection: _Optional[str] = ..., mask_key: _Optional[bytes] = ..., delivery_key: _Optional[bytes] = ..., exposed_means: _Optional[_Iterable[float]] = ..., mask_keys: _Optional[_Iterable[bytes]] = ..., share_key: _Optional[bytes] = ..., declaration: _Optional[_Union[Declaration, _Mapping]] = ...) -> None: ...

class Declaration(_message.Message):
    __slots__ = ("size_band", "floor", "nonce", "earlier_pool", "earlier_runs", "lists_all_runs")
    SIZE_BAND_FIELD_NUMBER: _ClassVar[int]
    FLOOR_FIELD_NUMBER: _ClassVar[int]
    NONCE_FIELD_NUMBER: _ClassVar[int]
    EARLIER_POOL_FIELD_NUMBER: _ClassVar[int]
    EARLIER_RUNS_FIELD_NUMBER: _ClassVar[int]
    LISTS_ALL_RUNS_FIELD_NUMBER: _ClassVar[int]
    size_band: int
    floor: int
    nonce: bytes
    earlier_pool: _containers.RepeatedScalarFieldContainer[str]
    earlier_runs: _containers.RepeatedScalarFieldContainer[bytes]
    lists_all_runs: bool
    def __init__(self, size_band: _Optional[int] = ..., floor: _Optional[int] = ..., nonce: _Optional[bytes] = ..., earlier_pool: _Optional[_Iterable[str]] = ..., earlier_runs: _Optional[_Iterable[bytes]] = ..., lists_all_runs: bool = ...) -> None: ...

class Roster(_message.Message):
    __slots__ = ("ready", "excluded", "declarations")
    READY_FIELD_NUMBER: _ClassVar[int]
    EXCLUDED_FIELD_NUMBER: _ClassVar[int]
    DECLARATIONS_FIELD_NUMBER: _ClassVar[int]
    ready: _containers.RepeatedScalarFieldContainer[str]
    excluded: _containers.RepeatedCompositeFieldContainer[Exclusion]
    declarations: _containers.RepeatedCompositeFieldContainer[Declaration]
    def __init__(self, ready: _Optional[_Iterable[str]] = ..., excluded: _Optional[_Iterable[_Union[Exclusion, _Mapping]]] = ..., declarations: _Optional[_Iterable[_Union[Declaration, _Mapping]]] = ...) -> None: ...

class Exclusion(_message.Message):
    __slots__ = ("site", "reason")
    SITE_FIELD_NUMBER: _ClassVar[int]
    REASON_FIELD_NUMBER: _ClassVar[int]
    site: str
    reason: str
    def __init__(self, site: _Optional[str] = ..., reason: _Optional[str] = ...) -> None: ...

class PoolKeys(_message.Message):
    __slots__ = ("enrolments",)
    ENROLMENTS_FIELD_NUMBER: _ClassVar[int]
    enrolments: _containers.RepeatedCompositeFieldContainer[Signed]
    def __init__(self, enrolments: _Optional[_Iterable[_Union[Signed, _Mapping]]] = ...) -> None: ...

class Dealing(_message.Message):
    __slots__ = ("sealed",)
    class SealedEntry(_message.Message):
        __slots__ = ("key", "value")
        KEY_FIELD_NUMBER: _ClassVar[int]
        VALUE_FIELD_NUMBER: _ClassVar[int]
        key: str
        value: bytes
        def __init__(self, key: _Optional[str] = ..., value: _Optional[bytes] = ...) -> None: ...
    SEALED_FIELD_NUMBER: _ClassVar[int]
    sealed: _containers.ScalarMap[str, bytes]
    def __init__(self, sealed: _Optional[_Mapping[str, bytes]] = ...) -> None: ...

class Dealt(_message.Message):
    __slots__ = ("site", "sealed", "lost")
    class SealedEntry(_message.Message):
        __slots__ = ("key", "value")
        KEY_FIELD_NUMBER: _ClassVar[int]
        VALUE_FIELD_NUMBER: _ClassVar[int]
        key: str
        value: bytes
        def __init__(self, key: _Optional[str] = ..., value: _Optional[bytes] = ...) -> None: ...
    SITE_FIELD_NUMBER: _ClassVar[int]
    SEALED_FIELD_NUMBER: _ClassVar[int]
    LOST_FIELD_NUMBER: _ClassVar[int]
    site: str
    sealed: _containers.ScalarMap[str, bytes]
    lost: _containers.RepeatedScalarFieldContainer[str]
    def __init__(self, site: _Optional[str] = ..., sealed: _Optional[_Mapping[str, bytes]] = ..., lost: _Optional[_Iterable[str]] = ...) -> None: ...

class Shares(_message.Message):
    __slots__ = ("shares",)
    SHARES_FIELD_NUMBER: _ClassVar[int]
    shares: _containers.RepeatedCompositeFieldContainer[Share]
    def __init__(self, shares: _Optional[_Iterable[_Union[Share, _Mapping]]] = ...) -> None: ...

class Share(_message.Message):
    __slots__ = ("site", "round", "scope", "secret", "point", "value")
    class Secret(int, metaclass=_enum_type_wrapper.EnumTypeWrapper):
        __slots__ = ()
        SECRET_SELF_MASK: _ClassVar[Share.Secret]
        SECRET_MASK_KEY: _ClassVar[Share.Secret]
    SECRET_SELF_MASK: Share.Secret
    SECRET_MASK_KEY: Share.Secret
    SITE_FIELD_NUMBER: _ClassVar[int]
    ROUND_FIELD_NUMBER: _ClassVar[int]
    SCOPE_FIELD_NUMBER: _ClassVar[int]
    SECRET_FIELD_NUMBER: _ClassVar[int]
    POINT_FIELD_NUMBER: _ClassVar[int]
    VALUE_FIELD_NUMBER: _ClassVar[int]
    site: str
    round: Round
    scope: Scope
    secret: Share.Secret
    point: int
    value: bytes
    def __init__(self, site: _Optional[str] = ..., round: _Optional[_Union[Round, str]] = ..., scope: _Optional[_Union[Scope, str]] = ..., secret: _Optional[_Union[Share.Secret, str]] = ..., point: _Optional[int] = ..., value: _Optional[bytes] = ...) -> None: ...

class Pool(_message.Message):
    __slots__ = ("members", "scope")
    MEMBERS_FIELD_NUMBER: _ClassVar[int]
    SCOPE_FIELD_NUMBER: _ClassVar[int]
    members: _containers.RepeatedScalarFieldContainer[str]
    scope: Scope
    def __init__(self, members: _Optional[_Iterable[str]] = ..., scope: _Optional[_Union[Scope, str]] = ...) -> None: ...

class Layout(_message.Message):
    __slots__ = ("counts", "covariate_means", "covariate_squares", "outcome_means", "outcome_squares", "totals", "moments", "s_y", "s_xy", "s_x", "balance", "varying", "weights", "estimates", "curves")
    COUNTS_FIELD_NUMBER: _ClassVar[int]
    COVARIATE_MEANS_FIELD_NUMBER: _ClassVar[int]
    COVARIATE_SQUARES_FIELD_NUMBER: _ClassVar[int]
    OUTCOME_MEANS_FIELD_NUMBER: _ClassVar[int]
    OUTCOME_SQUARES_FIELD_NUMBER: _ClassVar[int]
    TOTALS_FIELD_NUMBER: _ClassVar[int]
    MOMENTS_FIELD_NUMBER: _ClassVar[int]
    S_Y_FIELD_NUMBER: _ClassVar[int]
    S_XY_FIELD_NUMBER: _ClassVar[int]
    S_X_FIELD_NUMBER: _ClassVar[int]
    BALANCE_FIELD_NUMBER: _ClassVar[int]
    VARYING_FIELD_NUMBER: _ClassVar[int]
    WEIGHTS_FIELD_NUMBER: _ClassVar[int]
    ESTIMATES_FIELD_NUMBER: _ClassVar[int]
    CURVES_FIELD_NUMBER: _ClassVar[int]
    counts: int
    covariate_means: int
    covariate_squares: int
    outcome_means: int
    outcome_squares: int
    totals: int
    moments: int
    s_y: int
    s_xy: int
    s_x: int
    balance: int
    varying: int
    weights: int
    estimates: int
    curves: int
    def __init__(self, counts: _Optional[int] = ..., covariate_means: _Optional[int] = ..., covariate_squares: _Optional[int] = ..., outcome_means: _Optional[int] = ..., outcome_squares: _Optional[int] = ..., totals: _Optional[int] = ..., moments: _Optional[int] = ..., s_y: _Optional[int] = ..., s_xy: _Optional[int] = ..., s_x: _Optional[int] = ..., balance: _Optional[int] = ..., varying: _Optional[int] = ..., weights: _Optional[int] = ..., estimates: _Optional[int] = ..., curves: _Optional[int] = ...) -> None: ...

class EncryptedVector(_message.Message):
    __slots__ = ("pool", "layout", "ciphertexts")
    POOL_FIELD_NUMBER: _ClassVar[int]
    LAYOUT_FIELD_NUMBER: _ClassVar[int]
    CIPHERTEXTS_FIELD_NUMBER: _ClassVar[int]
    pool: Pool
    layout: Layout
    ciphertexts: _containers.RepeatedScalarFieldContainer[bytes]
    def __init__(self, pool: _Optional[_Union[Pool, _Mapping]] = ..., layout: _Optional[_Union[Layout, _Mapping]] = ..., ciphertexts: _Optional[_Iterable[bytes]] = ...) -> None: ...

class Upload(_message.Message):
    __slots__ = ("masked", "network", "calibration")
    MASKED_FIELD_NUMBER: _ClassVar[int]
    NETWORK_FIELD_NUMBER: _ClassVar[int]
    CALIBRATION_FIELD_NUMBER: _ClassVar[int]
    masked: EncryptedVector
    network: EncryptedVector
    calibration: Calibration
    def __init__(self, masked: _Optional[_Union[EncryptedVector, _Mapping]] = ..., network: _Optional[_Union[EncryptedVector, _Mapping]] = ..., calibration: _Optional[_Union[Calibration, _Mapping]] = ...) -> None: ...

class Calibration(_message.Message):
    __slots__ = ("length", "scale")
    LENGTH_FIELD_NUMBER: _ClassVar[int]
    SCALE_FIELD_NUMBER: _ClassVar[int]
    length: int
    scale: float
    def __init__(self, length: _Optional[int] = ..., scale: _Optional[float] = ...) -> None: ...

class Survivors(_message.Message):
    __slots__ = ("lost", "dropped")
    LOST_FIELD_NUMBER: _ClassVar[int]
    DROPPED_FIELD_NUMBER: _ClassVar[int]
    lost: _containers.RepeatedScalarFieldContainer[str]
    dropped: _containers.RepeatedScalarFieldContainer[str]
    def __init__(self, lost: _Optional[_Iterable[str]] = ..., dropped: _Optional[_Iterable[str]] = ...) -> None: ...

class Confirmation(_message.Message):
    __slots__ = ("tags",)
    class TagsEntry(_message.Message):
        __slots__ = ("key", "value")
        KEY_FIELD_NUMBER: _ClassVar[int]
        VALUE_FIELD_NUMBER: _ClassVar[int]
        key: str
        value: bytes
        def __init__(self, key: _Optional[str] = ..., value: _Optional[bytes] = ...) -> None: ...
    TAGS_FIELD_NUMBER: _ClassVar[int]
    tags: _containers.ScalarMap[str, bytes]
    def __init__(self, tags: _Optional[_Mapping[str, bytes]] = ...) -> None: ...

class Confirmed(_message.Message):
    __slots__ = ("site", "tags")
    class TagsEntry(_message.Message):
        __slots__ = ("key", "value")
        KEY_FIELD_NUMBER: _ClassVar[int]
        VALUE_FIELD_NUMBER: _ClassVar[int]
        key: str
        value: bytes
        def __init__(self, key: _Optional[str] = ..., value: _Optional[bytes] = ...) -> None: ...
    SITE_FIELD_NUMBER: _ClassVar[int]
    TAGS_FIELD_NUMBER: _ClassVar[int]
    site: str
    tags: _containers.ScalarMap[str, bytes]
    def __init__(self, site: _Optional[str] = ..., tags: _Optional[_Mapping[str, bytes]] = ...) -> None: ...

class Unmasking(_message.Message):
    __slots__ = ("survivors", "sealed")
    SURVIVORS_FIELD_NUMBER: _ClassVar[int]
    SEALED_FIELD_NUMBER: _ClassVar[int]
    survivors: bytes
    sealed: bytes
    def __init__(self, survivors: _Optional[bytes] = ..., sealed: _Optional[bytes] = ...) -> None: ...

class Withdrawal(_message.Message):
    __slots__ = ("reason",)
    REASON_FIELD_NUMBER: _ClassVar[int]
    reason: str
    def __init__(self, reason: _Optional[str] = ...) -> None: ...

class PoolSum(_message.Message):
    __slots__ = ("sum", "uploads")
    SUM_FIELD_NUMBER: _ClassVar[int]
    UPLOADS_FIELD_NUMBER: _ClassVar[int]
    sum: EncryptedVector
    uploads: _containers.RepeatedScalarFieldContainer[bytes]
    def __init__(self, sum: _Optional[_Union[EncryptedVector, _Mapping]] = ..., uploads: _Optional[_Iterable[bytes]] = ...) -> None: ...

class RoundEnd(_message.Message):
    __slots__ = ("complete", "answered")
    COMPLETE_FIELD_NUMBER: _ClassVar[int]
    ANSWERED_FIELD_NUMBER: _ClassVar[int]
    complete: _containers.RepeatedCompositeFieldContainer[Pool]
    answered: _containers.RepeatedScalarFieldContainer[str]
    def __init__(self, complete: _Optional[_Iterable[_Union[Pool, _Mapping]]] = ..., answered: _Optional[_Iterable[str]] = ...) -> None: ...

class Reference(_message.Message):
    __slots__ = ("centre", "scale", "decrypted", "centre_sites", "low", "high", "kept")
    CENTRE_FIELD_NUMBER: _ClassVar[int]
    SCALE_FIELD_NUMBER: _ClassVar[int]
    DECRYPTED_FIELD_NUMBER: _ClassVar[int]
    CENTRE_SITES_FIELD_NUMBER: _ClassVar[int]
    LOW_FIELD_NUMBER: _ClassVar[int]
    HIGH_FIELD_NUMBER: _ClassVar[int]
    KEPT_FIELD_NUMBER: _ClassVar[int]
    centre: _containers.RepeatedScalarFieldContainer[float]
    scale: _containers.RepeatedScalarFieldContainer[float]
    decrypted: _containers.RepeatedCompositeFieldContainer[Pool]
    centre_sites: _containers.RepeatedScalarFieldContainer[str]
    low: _containers.RepeatedScalarFieldContainer[float]
    high: _containers.RepeatedScalarFieldContainer[float]
    kept: _containers.RepeatedScalarFieldContainer[bool]
    def __init__(self, centre: _Optional[_Iterable[float]] = ..., scale: _Optional[_Iterable[float]] = ..., decrypted: _Optional[_Iterable[_Union[Pool, _Mapping]]] = ..., centre_sites: _Optional[_Iterable[str]] = ..., low: _Optional[_Iterable[float]] = ..., high: _Optional[_Iterable[float]] = ..., kept: _Optional[_Iterable[bool]] = ...) -> None: ...

class Delivery(_message.Message):
    __slots__ = ("decrypted", "sealed_sums", "sealed_keys")
    class SealedKeysEntry(_message.Message):
        __slots__ = ("key", "value")
        KEY_FIELD_NUMBER: _ClassVar[int]
        VALUE_FIELD_NUMBER: _ClassVar[int]
        key: str
        value: bytes
        def __init__(self, key: _Optional[str] = ..., value: _Optional[bytes] = ...) -> None: ...
    DECRYPTED_FIELD_NUMBER: _ClassVar[int]
    SEALED_SUMS_FIELD_NUMBER: _ClassVar[int]
    SEALED_KEYS_FIELD_NUMBER: _ClassVar[int]
    decrypted: _containers.RepeatedCompositeFieldContainer[Pool]
    sealed_sums: bytes
    sealed_keys: _containers.ScalarMap[str, bytes]
    def __init__(self, decrypted: _Optional[_Iterable[_Union[Pool, _Mapping]]] = ..., sealed_sums: _Optional[bytes] = ..., sealed_keys: _Optional[_Mapping[str, bytes]] = ...) -> None: ...

class Closing(_message.Message):
    __slots__ = ("failure", "voided", "lost")
    FAILURE_FIELD_NUMBER: _ClassVar[int]
    VOIDED_FIELD_NUMBER: _ClassVar[int]
    LOST_FIELD_NUMBER: _ClassVar[int]
    failure: str
    voided: _containers.RepeatedCompositeFieldContainer[VoidPool]
    lost: _containers.RepeatedCompositeFieldContainer[Exclusion]
    def __init__(self, failure: _Optional[str] = ..., voided: _Optional[_Iterable[_Union[VoidPool, _Mapping]]] = ..., lost: _Optional[_Iterable[_Union[Exclusion, _Mapping]]] = ...) -> None: ...

class VoidPool(_message.Message):
    __slots__ = ("pool", "reason")
    POOL_FIELD_NUMBER: _ClassVar[int]
    REASON_FIELD_NUMBER: _ClassVar[int]
    pool: Pool
    reason: str
    def __init__(self, pool: _Optional[_Union[Pool, _Mapping]] = ..., reason: _Optional[str] = ...) -> None: ...

class Receipt(_message.Message):
    __slots__ = ("duplicate",)
    DUPLICATE_FIELD_NUMBER: _ClassVar[int]
    duplicate: bool
    def __init__(self, duplicate: bool = ...) -> None: ...

class FetchRequest(_message.Message):
    __slots__ = ("study", "after", "budget", "offset")
    STUDY_FIELD_NUMBER: _ClassVar[int]
    AFTER_FIELD_NUMBER: _ClassVar[int]
    BUDGET_FIELD_NUMBER: _ClassVar[int]
    OFFSET_FIELD_NUMBER: _ClassVar[int]
    study: bytes
    after: int
    budget: int
    offset: int
    def __init__(self, study: _Optional[bytes] = ..., after: _Optional[int] = ..., budget: _Optional[int] = ..., offset: _Optional[int] = ...) -> None: ...

class Mail(_message.Message):
    __slots__ = ("signed", "position", "piece")
    SIGNED_FIELD_NUMBER: _ClassVar[int]
    POSITION_FIELD_NUMBER: _ClassVar[int]
    PIECE_FIELD_NUMBER: _ClassVar[int]
    signed: Signed
    position: int
    piece: Piece
    def __init__(self, signed: _Optional[_Union[Signed, _Mapping]] = ..., position: _Optional[int] = ..., piece: _Optional[_Union[Piece, _Mapping]] = ...) -> None: ...

class Piece(_message.Message):
    __slots__ = ("digest", "size", "offset", "data")
    DIGEST_FIELD_NUMBER: _ClassVar[int]
    SIZE_FIELD_NUMBER: _ClassVar[int]
    OFFSET_FIELD_NUMBER: _ClassVar[int]
    DATA_FIELD_NUMBER: _ClassVar[int]
    digest: bytes
    size: int
    offset: int
    data: bytes
    def __init__(self, digest: _Optional[bytes] = ..., size: _Optional[int] = ..., offset: _Optional[int] = ..., data: _Optional[bytes] = ...) -> None: ...

class Progress(_message.Message):
    __slots__ = ("held",)
    HELD_FIELD_NUMBER: _ClassVar[int]
    held: int
    def __init__(self, held: _Optional[int] = ...) -> None: ...

class StatusRequest(_message.Message):
    __slots__ = ("study",)
    STUDY_FIELD_NUMBER: _ClassVar[int]
    study: bytes
    def __init__(self, study: _Optional[bytes] = ...) -> None: ...

class Status(_message.Message):
    __slots__ = ("round", "waiting_for", "expected", "seconds_left", "voided", "failure", "step", "lost", "time")
    ROUND_FIELD_NUMBER: _ClassVar[int]
    WAITING_FOR_FIELD_NUMBER: _ClassVar[int]
    EXPECTED_FIELD_NUMBER: _ClassVar[int]
    SECONDS_LEFT_FIELD_NUMBER: _ClassVar[int]
    VOIDED_FIELD_NUMBER: _ClassVar[int]
    FAILURE_FIELD_NUMBER: _ClassVar[int]
    STEP_FIELD_NUMBER: _ClassVar[int]
    LOST_FIELD_NUMBER: _ClassVar[int]
    TIME_FIELD_NUMBER: _ClassVar[int]
    round: Round
    waiting_for: _containers.RepeatedScalarFieldContainer[str]
    expected: int
    seconds_left: float
    voided: _containers.RepeatedCompositeFieldContainer[VoidPool]
    failure: str
    step: Step
    lost: _containers.RepeatedCompositeFieldContainer[Exclusion]
    time: float
    def __init__(self, round: _Optional[_Union[Round, str]] = ..., waiting_for: _Optional[_Iterable[str]] = ..., expected: _Optional[int] = ..., seconds_left: _Optional[float] = ..., voided: _Optional[_Iterable[_Union[VoidPool, _Mapping]]] = ..., failure: _Optional[str] = ..., step: _Optional[_Union[Step, str]] = ..., lost: _Optional[_Iterable[_Union[Exclusion, _Mapping]]] = ..., time: _Optional[float] = ...) -> None: ...
