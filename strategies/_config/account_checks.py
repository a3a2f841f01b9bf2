"""Settings of the account that contradict the data, and those that it leaves with no effect."""

from collections.abc import Iterator

from .settings import Settings


def problems(settings: Settings) -> Iterator[str]:
    data, account = settings.data, settings.account
    users = {
        "data.dividends": data.dividends,
        "data.splits": data.splits,
        "account.whole_lots": account.whole_lots,
    }
    for key in (key for key, is_used in users.items() if is_used and data.kind != "prices"):
        yield f"{key} needs prices, and the data holds returns; remove it, or give prices"
    if account.whole_lots and "capital" not in settings.model_fields_set:
        yield (
            "account.whole_lots depends on the size of the account; "
            "add capital = 10_000, or your own amount, above the first table"
        )


def idle_keys(settings: Settings) -> Iterator[str]:
    data, account = settings.data, settings.account
    if not data.dividends:
        for key in sorted({"dividends", "withholding"} & account.model_fields_set):
            yield f"account.{key} has no effect without data.dividends"
    if not data.currencies:
        users = {
            "account.currency": account.currency,
            "data.fx": data.fx,
            "data.benchmark.currency": data.benchmark and data.benchmark.currency,
        }
        for key in (key for key, is_used in users.items() if is_used):
            yield f"{key} has no effect without data.currencies, so nothing is converted"
    in_money = any(flow.share is None for flow in settings.flows.values())
    if in_money and "capital" not in settings.model_fields_set:
        yield "the flows start from the default capital of 1; set capital to the first deposit"
