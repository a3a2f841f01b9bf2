"""The words that headers use, each list in order of preference."""

import functools
import re
import unicodedata
from collections.abc import Sequence

_NOT_A_LETTER = re.compile(r"[\W_]+")
_REMARK = re.compile(r"\s*[(\[（].*[)\]）]\s*$")
_NUMBERED = re.compile(r"^\d[a-z]?\. (?=[a-z])")  # Alpha Vantage's `4. close`
_PERCENT = re.compile(r"%|percent|(?<![a-z])(in|return|ret|rate|weight)[ _]?pct", re.IGNORECASE)


def _unaccented(text: str) -> str:
    if text.isascii():
        return text
    return "".join(c for c in unicodedata.normalize("NFKD", text) if not unicodedata.combining(c))


def _words(text: str) -> tuple[str, ...]:
    return tuple(_unaccented(text).split())


DATE = _words(
    "date dates dlycaldt mthcaldt caldt observationdate tradedate tradingdate pricedate datadate "
    "datetime timestamp asof asofdate exdate exdividenddate exdivdate exeffdate exdt "
    "datum fecha data dato day month period year time"
    " opentime 日期 交易日期 日付 データ日付 날짜 일자 дата tarih"
    " effectivedate exchangedate trddt 净值日期 基準日 tanggal windowstart"
)
# These name the asset even where they hold numbers.
IDENTIFIER = _words("permno gvkey")
ASSET = IDENTIFIER + _words(
    "ticker tickers symbol symbols asset assets tic tickersymbol instrument security stock ric "
    "isin cusip sedol assetid securityid secid identifier code tscode stockcode id fund coin "
    "symbolisin symboolisin symbolcusip symbool simbolo symbole slice financialinstrument "
    "financialinstrumentdescription wkn tickerisin codice simboloisin stkcd "
    "holdingticker issuerticker emittententicker "
    "股票代码 证券代码 代码 銘柄コード コード 종목코드 тикер name company"
)
ADJUSTED = _words(
    "adjclose adjustedclose closeadj closeadjusted adjcloseprice adjustedcloseprice adjprice "
    "adjustedprice adjusted totreturnindexgrossdvds totreturnindexnetdvds totalreturnindex "
    "cierreajus cierreajustado berschluss bereinigterschlusskurs adjschluss clotureajustee "
    "coursdeclotureajuste chiusuraaggiustata chiusurarettificata fechamentoajustado "
    "adjustmentclose aangepasteslotkoers "
    "調整後終値 終値調整値 수정종가 复权收盘价 后复权收盘价 前复权收盘价"
)
CLOSE = _words(
    "close closeprice closingprice closelast closing pxlast lastprice price prices dlyclose dlyprc "
    "mthprc prccd prc last settle nav schlusskurs schluss zuletzt kurs dernier cloture cierre "
    "ultimo chiusura fechamento slotkoers laatste zamkniecie 收盘 收盘价 終値 收盤 收盤價 종가 "
    "закрытие prccm priceclose navpershare clsprc clot senaste stangning stangningskurs sluttkurs "
    "lukkekurs viimeisin terakhir simdi kapanış uzaviraci ostatnio цена 单位净值 基準価額 "
    "altprc unadjustedclose closeunadj unadjclose"
)
PRICES = ADJUSTED + CLOSE
# These are as traded, so a split would look like a loss. Most are CRSP's and Compustat's.
UNADJUSTED = _words(
    "prc dlyprc mthprc dlyclose prccd prccm altprc unadjustedclose closeunadj unadjclose"
)
RETURN = _words(
    "ret dlyret mthret totalreturn return returns dailyreturn monthlyreturn simplereturn "
    "returnpct pctchange changepct changepercent change% retx dlyretx mthretx"
)
VOLUME = _words("volume totalvolume pxvolume dlyvol mthvol vol volumen 成交量 出来高 거래량")
VALUE = _words("value values level weight expectedreturn rate")
OPEN_HIGH_LOW = _words("open high low")
_OTHER_FIELDS = _words(
    "openprice highprice lowprice openingprice pxopen pxhigh pxlow adjopen adjhigh adjlow "
    "adjvolume bid ask mid vwap averageprice prevclose turnover trades dividends dividend divcash "
    "dividendamount stocksplits splits splitfactor splitratio splitcoefficient exdividend "
    "capitalgains repaired openint openinterest change chg marketcap currency dlret shrout "
    "eroffnung eroffn erster hoch tief ouv ouverture plushaut plusbas apertura abertura maximo "
    "minimo maxima minima massimo otwarcie najwyzszy najnizszy wolumen "
    "开盘 开盘价 最高 最高价 最低 最低价 成交额 振幅 涨跌幅 涨跌额 换手率 開盤價 最高價 最低價 "
    "始値 高値 安値 前日比 시가 고가 저가 전일비 대비 등락률 거래대금 "
    "pxbid pxask pxmid curmktcap smavg sharesoutstanding totalnetassets exdividends haut bas "
    "oppning hogst lagst avaus ylin alin pembukaan tertinggi terendah acılıs yuksek dusuk откр "
    "макс мин объем 累计净值 日增长率 分配金 純資産総額"
)
FIELDS = frozenset(ADJUSTED + CLOSE + RETURN + VOLUME + VALUE + OPEN_HIGH_LOW + _OTHER_FIELDS)

DIVIDENDS = _words(
    "dividend dividends dividendamount divcash exdividend div divamt dividendpershare dps "
    "cashamount distribution dividende"
)
SPLITS = _words("split splits stocksplits stocksplit splitfactor splitratio splitcoefficient")
CURRENCY = _words(
    "currency ccy curr crncy currencycode curcdd wahrung waehrung devise valuta moneda"
)

GROUP = _words("group groups sector gicssector industry assetclass category country region")
START = _words("startdate start from fromdate added dateadded begin begindate mbrstartdt entry")
END = _words("enddate end to todate thru ending until removed dateremoved mbrenddt exit")
# These name the last day of a spell. The other words name the first day after it.
LAST_DAY = _words("mbrenddt ending thru")
SHARES = _words(
    "shares share quantity qty ownedquantity quantityheld sharesheld sharesowned numberofshares "
    "noofshares numshares sharecount currentshares currentquantity units unitsheld position "
    "positions holding holdings anzahl stuck stuckzahl menge aantal antal antall quantite cantidad "
    "stucknom quant quantita quantidade ilosc liczba mnozstvi 数量 保有数量 股数 수량"
)
MONEY = _words(
    "marketvalue mktval mktvalue currentvalue totalvalue positionvalue value marktwert kurswert "
    "wert waarde valeur montant valor valore controvalore wartosc hodnota varde værdi verdi "
    "markvalue localvalue 市值 評価額"
)
# A table with one of these columns lists events, and not what is held.
OF_TRADES = _words(
    "transactiontype transactiondate transactionid settlementdate rundate datetime buysell orderid "
    "proceeds tradeid ibcommission xferprice vestingdate settledate transcode exectime "
    "datumzeit fechahora dateheure dataora idorden idordre idordine iddaordem"
)
# Beside a date, these mark events too.
TIME_OF_DAY = _words("time uhrzeit zeit tijd heure hora ora tid czas cas")
# So do these, unless it also says what each row is worth today.
OF_DIVIDENDS = _words("exdate paydate")
OF_TODAY = _words("currentvalue marketvalue mktval positionvalue lastprice currentprice")
QUOTE = (
    *CLOSE,
    *_words("shareprice currentprice marketprice markprice mark unitprice quote"),
    *_words("precio preciode preco prezzo koers cours"),
)
SCORE = _words("score scores signal zscore alpha")
WEIGHT = _words(
    "weight weights weightpct targetweight indexweight allocation weighting portfolioweight "
    "offund offunds ofnetassets gewichtung gewicht weging ponderation ponderazione peso"
)


@functools.lru_cache(maxsize=20_000)
def word(header: str) -> str:
    """A header in the form of the lists: `Adj. Close (USD)` gives `adjclose`."""
    bare = _REMARK.sub("", _NUMBERED.sub("", header)) or header
    plain = _NOT_A_LETTER.sub("", _unaccented(bare.casefold()))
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
