"""How much input is accepted."""

from multic.errors import InputError

MAX_BYTES = 2_000_000_000
MAX_EVENTS = 20_000_000


def check_bytes(count: int) -> None:
    if count > MAX_BYTES:
        raise InputError(
            f"it holds more than {MAX_BYTES / 1e9:g} GB (unpacked), which is the limit. Keep only "
            "the cascade, node and time columns, save it as Parquet, or take a sample of cascades."
        )


def check_events(count: int) -> None:
    if count > MAX_EVENTS:
        raise InputError(
            f"it holds {count:,} rows or events, and the limit is {MAX_EVENTS:,}. "
            "Take a sample of whole cascades, or a shorter period."
        )
