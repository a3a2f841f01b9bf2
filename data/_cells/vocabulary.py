"""The words that headers use, each list in order of preference."""

import functools
import re
import unicodedata
from collections.abc import Sequence

_NOT_A_LETTER = re.compile(r"[\W_]+")
_REMARK = re.compile(r"\s*[(\[].*[)\]]\s*$")
_PERCENT = re.compile(r"%|percent|(?<![a-z])(in|return|ret|rate|weight)[ _]?pct", re.IGNORECASE)


def _words(text: str) -> tuple[str, ...]:
    return tuple(text.split())


DATE = _words(
    "date dates dlycaldt mthcaldt caldt observationdate tradedate tradingdate pricedate datadate "
    "datetime timestamp asof asofdate datum fecha data dato day month period year time"
    " 日期 日付 дата"
)
# These name the asset even where they hold numbers.
IDENTIFIER = _words("permno gvkey")
ASSET = IDENTIFIER + _words(
    "ticker tickers symbol symbols asset assets tic tickersymbol instrument security stock ric "
    "isin cusip sedol assetid securityid secid identifier code tscode stockcode id fund coin "
    "name company"
)
ADJUSTED = _words(
    "adjclose adjustedclose closeadj closeadjusted adjcloseprice adjustedcloseprice adjprice "
    "adjustedprice adjusted totreturnindexgrossdvds totreturnindexnetdvds totalreturnindex"
)
CLOSE = _words(
    "close closeprice closingprice closelast closing pxlast lastprice price prices dlyclose dlyprc "
    "mthprc prccd prc last settle nav schlusskurs schluss zuletzt kurs dernier cloture cierre "
    "ultimo chiusura fechamento slotkoers laatste zamkniecie 收盘 收盘价 終値"
)
RETURN = _words(
    "ret dlyret mthret totalreturn return returns dailyreturn monthlyreturn simplereturn "
    "returnpct pctchange changepct changepercent change% retx dlyretx mthretx"
)
VOLUME = _words("volume totalvolume pxvolume dlyvol mthvol vol volumen")
VALUE = _words("value values level weight expectedreturn rate")
OPEN_HIGH_LOW = _words("open high low")
_OTHER_FIELDS = _words(
    "openprice highprice lowprice openingprice pxopen pxhigh pxlow adjopen adjhigh adjlow "
    "adjvolume bid ask mid vwap averageprice prevclose turnover trades dividends dividend divcash "
    "dividendamount stocksplits splits splitfactor splitratio splitcoefficient exdividend "
    "capitalgains repaired openint openinterest change chg marketcap currency dlret shrout "
    "eroffnung eroffn erster hoch tief ouv ouverture plushaut plusbas apertura abertura maximo "
    "minimo maxima minima massimo otwarcie najwyzszy najnizszy wolumen"
)
FIELDS = frozenset(ADJUSTED + CLOSE + RETURN + VOLUME + VALUE + OPEN_HIGH_LOW + _OTHER_FIELDS)

GROUP = _words("group groups sector gicssector industry assetclass category country region")
START = _words("startdate start from fromdate added dateadded begin begindate mbrstartdt entry")
END = _words("enddate end to todate thru ending until removed dateremoved mbrenddt exit")
SHARES = _words("shares share quantity qty units position positions sharesheld holding holdings")
WEIGHT = _words("weight weights weightpct targetweight indexweight allocation")


@functools.lru_cache(maxsize=20_000)
def word(header: str) -> str:
    """A header in the form of the lists: `Adj. Close (USD)` gives `adjclose`."""
    text = (_REMARK.sub("", header) or header).casefold()
    if not text.isascii():
        text = "".join(
            c for c in unicodedata.normalize("NFKD", text) if not unicodedata.combining(c)
        )
    plain = _NOT_A_LETTER.sub("", text)
    # A change is a return only with its percent sign.
    if "%" in header and plain in ("change", "chg", "var", ""):
        return "change%"
    return plain


def find(wanted: Sequence[str], words: Sequence[str]) -> int | None:
    """The position of the most wanted word."""
    present = set(words)
    return next((words.index(one) for one in wanted if one in present), None)


def says_percent(header: str) -> bool:
    return bool(_PERCENT.search(header))
