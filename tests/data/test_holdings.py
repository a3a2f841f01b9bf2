"""Holdings in the shapes that brokers export them."""

from pathlib import Path

import pytest

from thetafolio.data import DataError
from thetafolio.data.internal import read_holdings, read_quotes

FILES = Path(__file__).parents[1] / "files"
SCHWAB = '"Symbol","Description","Qty (Quantity)","Price","Mkt Val (Market Value)","Asset Type",\n'
EXPORTS = {
    "accounts with their own titles, cash and totals": (
        '"Positions for All-Accounts as of 09:15 AM ET, 2026/09/30"\n\n"Individual ...111"\n'
        + SCHWAB
        + '"AAA","AAA INC","1,200","$1.50","$1,800.00","Equity",\n'
        '"Futures Cash","--","--","--","--","--",\n'
        '"Cash & Cash Investments","--","--","--","-$50.00","Cash and Money Market",\n'
        '"Account Total","","--","--","$1,750.00","--",\n\n"Roth_IRA ...222"\n'
        + SCHWAB
        + '"AAA","AAA INC","1,200","$1.50","$1,800.00","Equity",\n'
        '"SWVXX","VALUE ADVANTAGE","300","$1.00","$300.00","Cash and Money Market",\n'
        '"Positions Total","","--","--","$2,100.00","--",\n',
        {"AAA": 2400},
        250,
    ),
    "a pending purchase in the wrong column": (
        "Account,Symbol,Description,Quantity,Last price,Last price change,Current value,Type\n"
        "Z1,FZFXX**,HELD IN MONEY MARKET,,,,$900.00,Cash,\nZ1,COWZ,CASH COWS,2,$5,,$10,Cash,\n"
        "Z1,Pending activity,,,,-$400.00,,\n\nSmall print, with commas, and more\n",
        {"COWZ": 2},
        500,
    ),
    "lots, short positions and a cash report": (
        "Cash Report,Header,Currency Summary,Currency,Total\n"
        "Cash Report,Data,Starting Cash,Base Currency Summary,9\n"
        "Cash Report,Data,Ending Cash,Base Currency Summary,470.5\n"
        "Cash Report,Data,Ending Cash,EUR,100\n"
        "Long Open Positions,Header,DataDiscriminator,Symbol,Quantity,Close Price,Value\n"
        "Long Open Positions,Data,Summary,BRK B,3,10,30\n"
        "Long Open Positions,Data,Lot,BRK B,3,10,30\n"
        "Long Open Positions,Total,,,,,30\n"
        "Short Open Positions,Header,DataDiscriminator,Symbol,Quantity,Close Price,Value\n"
        "Short Open Positions,Data,Summary,AAA,-2,10,-20\n"
        "Securities Lent,Header,Symbol,Quantity,Collateral\nSecurities Lent,Data,BRK B,-1,11\n",
        {"BRK B": 3, "AAA": -2},
        470.5,
    ),
    "Dutch, with cash in two currencies": (
        "Product,Symbool/ISIN,Aantal,Slotkoers,Lokale waarde,Waarde in EUR\n"
        'CASH & CASH FUND & FTX CASH (EUR),,,,EUR 12.5,"12,50"\n'
        'CASH & CASH FUND & FTX CASH (USD),,,,USD 10,"9,00"\n'
        'ASML HOLDING,NL0010273215,2,"677,40",EUR 1354.8,"1.354,80"\n',
        {"NL0010273215": 2},
        21.5,
    ),
    "shorts that are marked by a word, and a row whose symbol is null": (
        "Symbol,Name,Side,Quantity,Price\nAAA,A,Long,3,10\nBBB,B,Short,2,10\nnull,CASH,,7,1\n",
        {"AAA": 3, "BBB": -2},
        7,
    ),
    "amounts whose value is in another currency": (
        "Product,Symbol/ISIN,Amount,Closing,Local value,Value in EUR\n"
        'VODAFONE,GB00BH4HKS39,9,"100,00",GBX 900.00,"10,20"\n'
        'BP,GB0007980591,2,"50,00",GBX 100.00,"1,13"\n',
        {"GB00BH4HKS39": 9, "GB0007980591": 2},
        None,
    ),
    "lots with the day of their purchase": (
        "Symbol,Trade Date,Purchase Price,Quantity\nAAA,20240102,9,10\nAAA,20240202,8,5\n",
        {"AAA": 15},
        None,
    ),
    "positions with the dates of their dividends": (
        "Symbol,Quantity,Last Price,Current Value,Ex-Date,Amount Per Share,Pay Date,Type\n"
        "SPAXX**,,,$500.00,,,,Cash,\nAAA,10,$100.00,$1000.00,Nov-10-2026,$0.26,Nov-13-2026,Cash,\n",
        {"AAA": 10},
        500,
    ),
    "collateral and grants beside the open positions": (
        "Open Positions,Header,Symbol,Quantity,Close Price,Value\n"
        "Open Positions,Data,AAA,10,100,1000\n"
        "Collateral for Customer Borrowing,Header,Symbol,Quantity,Price,Value\n"
        "Collateral for Customer Borrowing,Data,AAA,3,100,300\n"
        "Grant Activity,Header,Symbol,Vesting Date,Quantity,Price,Value\n"
        "Grant Activity,Data,IBKR,2027-01-02,1,60,60\n",
        {"AAA": 10},
        None,
    ),
    "a Flex query of two accounts, with section codes": (
        "BOF,U1,Query,2,20261221\nBOS,CRTT,Cash Report\n"
        "HEADER,CRTT,ClientAccountID,CurrencyPrimary,EndingCash\n"
        "DATA,CRTT,U1,BASE_SUMMARY,500\nDATA,CRTT,U1,USD,500\nDATA,CRTT,U2,BASE_SUMMARY,7\n"
        "EOS,CRTT,3,0\nHEADER,POST,ClientAccountID,Symbol,Quantity,MarkPrice,PositionValue\n"
        "DATA,POST,U1,AAA,10,100,1000\nEOS,POST,1,1000\nEOF,U1\n",
        {"AAA": 10},
        507,
    ),
    "a Flex query without them": (
        "ClientAccountID,CurrencyPrimary,EndingCash\nU1,BASE_SUMMARY,500\n"
        "ClientAccountID,Symbol,Quantity\nU1,AAA,10\n"
        "ClientAccountID,Symbol,TradeDate,Quantity,TradePrice\nU1,AAA,20261201,4,99\n",
        {"AAA": 10},
        500,
    ),
    "cash in currencies that cannot be added": (
        "Currency,Symbol,Quantity,Close Price,Value\n"
        "USD,AAA,10,100,1000\nUSD,USD,500,1,500\nJPY,JPY,90000,1,90000\n",
        {"AAA": 10},
        None,
    ),
    "funds without symbols": (
        "Plan Number,Fund Name,Shares,Price\n0765,Stocks,1,9\n0765,Bonds,2,9\n",
        {"Stocks": 1, "Bonds": 2},
        None,
    ),
    "a decimal mark that only another table shows": (
        "Cash Report,Header,Summary,Total\nCash Report,Data,Ending Cash,470.25\n"
        'Open Positions,Header,Symbol,Quantity\nOpen Positions,Data,AAA,"1,010"\n',
        {"AAA": 1010},
        470.25,
    ),
    "an analyst's advice, and cash at a bank": (
        "Symbol,Name,Acquired,Rating,Quantity,Market Value\nAAA,A,2024-01-12,Sell,10,1000\n"
        ",EURO BANKACCOUNT,,,,7\n",
        {"AAA": 10},
        7,
    ),
    "a cash report without a figure": ("Symbol,Shares\nAAA,10\nEnding cash,\n", {"AAA": 10}, None),
    "a pie": (
        '"Slice","Name","Invested value","Value","Result","Owned quantity"\n'
        '"AMD","Advanced Micro",156.31,148.23,-8.08,1.9366\n'
        '"Total","My pie",156.31,148.23,-8.08,"-"\n',
        {"AMD": 1.9366},
        None,
    ),
}


@pytest.mark.parametrize(
    ("name", "shares", "cash"),
    [
        ("fidelity", {"AAA": 10, "BBB": 20.5}, 500),
        ("schwab", {"AAA": 10, "BRK/B": 2}, 500),
        ("vanguard", {"AAA": 10, "BBB": 20}, None),
        ("ibkr_statement", {"AAA": 10, "BBB": 20}, None),
        ("degiro", {"AAA": 10, "BBB": 20, "BRK-B": 2}, 500),
        ("two_accounts", {"AAA": 15, "BBB": 20, "BRK-B": 1}, None),
        ("row_without_symbol", {"AAA": 10, "BBB": 20, "BRK-B": 2}, None),
    ],
)
def test_each_brokers_positions_and_cash(name, shares, cash):
    held = read_holdings(FILES / f"holdings_{name}.csv")
    assert (held.table["shares"].to_dict(), held.cash) == (shares, cash)


@pytest.mark.parametrize("name", EXPORTS)
def test_untidy_exports(write, name):
    text, shares, cash = EXPORTS[name]
    held = read_holdings(write(text))
    assert (held.table["shares"].to_dict(), held.cash) == (shares, cash)


@pytest.mark.parametrize(
    "header",
    [
        "Produkt,Symbol/ISIN,Anzahl,Schlußkurs,Wert,,Wert in EUR",
        "Producto,Symbol/ISIN,Cantidad,Precio de ,Valor local,,Valor en EUR",
        "Produit,Ticker/ISIN,Quantité,Clôture,Devise,,Montant en EUR",
        "Prodotto,Codice,Quantità,Ultimo,Valore,,Valore in EUR",
        "Produto,Símbolo/ISIN,Quant.,Preço,Valor,,Valor em EUR",
        "Produkt,Symbol/ISIN,Suma,Kurs,Lokalna wartość,,Wartość w EUR",
        "Produkt,Symbol/ISIN,Množství,Uzavírací,Hodnota,,Hodnota v EUR",
        "Produkt,Symbol/ISIN,Antal,Stängning,Lokalt värde,,Värde i SEK",
    ],
)
def test_degiro_in_its_languages(write, header):
    rows = 'CASH & CASH FUND & F,,,,EUR,"5,00","5,00"\nA INC,US01,10,"11,00",USD,"110,00","99,00"'
    held = read_holdings(write(f"{header}\n{rows}\n"))
    assert (held.table.loc["US01"].tolist(), held.cash) == ([10, 99, 11], 5)


@pytest.mark.parametrize(
    "text",
    [
        "NA,1200\n1925,-3\n",
        ",0\nNA,1200\n1925,-3\n",
        'Account,12345\nAs of,2024-01-12\n\nSymbol,Last,QTY\nNA,$5.50,"1,200"\n1925,$7,(3)\n',
        "Stück;Ticker\n1.200,0;NA\n-3;1925\n1.197;Total\n",
        "Papier,Anzahl\nNA,1200\n1925,-3\n",
    ],
)
def test_plain_lists(write, text):
    assert read_holdings(write(text)).table["shares"].to_dict() == {"NA": 1200, "1925": -3}


def test_a_table_without_symbols_is_reported_with_its_values(write):
    plan = "\nPlan,Fund Name,Shares,Price,Total Value\n401,Target Trust,5,20,100\n"
    held = read_holdings(write((FILES / "holdings_vanguard.csv").read_text() + plan))
    assert (list(held.table.index), "Target Trust (100.00)" in held.notes[0]) == (
        ["AAA", "BBB"],
        True,
    )


def test_a_known_ticker_is_never_cash_or_a_total(write):
    path = write("asset,shares\nCASH,5\nUSD,6\nTOTAL,7\n")
    assert read_holdings(path, ["CASH", "USD", "TOTAL"]).table["shares"].tolist() == [5, 6, 7]
    assert read_holdings(path).cash == 11


@pytest.mark.parametrize("header", ["CurrentValue", "Holdings ($)", "Amount (USD)", "Value in EUR"])
def test_money_is_not_read_as_shares(write, header):
    row = read_holdings(write(f"Symbol,{header}\nAAA,5000\n")).table.loc["AAA"]
    assert row.dropna().to_dict() == {"value": 5000}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("Symbol,Bestand\nA,1\n", "which column holds the shares"),
        ("Symbol,Amount\nA,5000\n", "which column holds the shares"),
        ("Symbol,Share (%)\nA,50\n", "which column holds the shares"),
        ("Symbol,Amount,Price,Value\nA,900,100,1000\n", "does not look like a number of shares"),
        ("Symbol,Holding\nA,$5000\n", "does not look like a number of shares"),
        ("Action,Time,Ticker,No. of shares\nMarket buy,2024-01-12,A,1\n", "lists transactions"),
        ("Symbol,TradeDate,Quantity,TradePrice\nA,20240112,1,9\n", "lists transactions"),
        ("Symbol,Ex Date,Pay Date,Quantity\nA,2024-01-12,2024-01-15,1\n", "lists transactions"),
        ("Date,Type,Symbol,Quantity\n2024-01-12,Sell,A,4\n", "lists transactions"),
        ("Date,Ticker,Type,Quantity\n2024-01-12T10:00,A,BUY - MARKET,4\n", "lists transactions"),
        ("Fecha,Hora,ISIN,Precio,Valor\n12-01-2024,10:00,A,9,-90\n", "lists transactions"),
        ("T,Header,Symbol,Datum/Zeit,Menge\nT,Data,A,2024-01-12,2\n", "lists transactions"),
        ("Symbol,Cost Basis,Weight\nA,900,0.5\n", 'shares = "ITS HEADER"'),
        ("date,asset,shares\n2024-01-12,A,1\n2024-01-15,A,2\n", "several dates"),
        ("asset,shares\nA,1\nA,2\n", "several rows for A"),
        (2 * "asset,name,shares\nA,Alpha,1\n", "several rows for A"),
        ("asset,shares\nA,1\nB,ten\n", "'ten' for B"),
        ("asset,shares\nA,1\nB,\n", "B has no usable shares"),
        ("asset,shares\nA,1,200\n", "more cells than the header"),
        ('asset,shares\nA,"1,200"\n', "decimal = "),
    ],
)
def test_what_is_unclear_is_refused(write, text, message):
    with pytest.raises(DataError, match=message):
        read_holdings(write(text))


def test_a_brokers_export_serves_as_quotes(write):
    prices, notes = read_quotes(FILES / "holdings_two_accounts.csv")
    assert (prices.to_dict(), notes) == ({"AAA": 100, "BBB": 50, "BRK-B": 400}, [])
    with pytest.raises(DataError, match="several prices for A"):
        read_quotes(write("asset,price\nA,1\nA,2\n"))
