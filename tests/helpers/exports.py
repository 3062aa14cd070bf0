"""Small files in the forms that meters, markets and simulations export, each with its reading.

The forms are those of the named portals. All names and numbers are invented.
"""

from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd
from profile_tables import LOAD, NET

import pp_storage_planning as psp

BERLIN = "Europe/Berlin"


@dataclass(frozen=True)
class Export:
    """A file, the arguments to read it with, and the MW of the load "Houses" or the prices."""

    text: str
    expected: pd.Series
    arguments: dict = field(default_factory=dict)
    is_price: bool = False
    encoding: str = "utf-8"

    @property
    def data(self):
        return self.text.encode(self.encoding)


def read_export(export, path):
    """Return what the package makes of the file of an export."""
    if export.is_price:
        return psp.read_prices(path, **export.arguments)
    return psp.read_profiles(path, NET, **export.arguments)[LOAD][0]


def series(start, count, minutes=60, tz=None, seed=0, low=5, high=90):
    values = np.random.default_rng(seed).uniform(low, high, count).round(2)
    return pd.Series(values, pd.date_range(start, periods=count, freq=f"{minutes}min", tz=tz))


def lines(*rows):
    return "\r\n".join(rows) + "\r\n"


def comma(value):
    return f"{value:.2f}".replace(".", ",")


def american(time):
    hour = (time.hour + 11) % 12 + 1
    return f"{time.month}/{time.day}/{time.year} {hour}:{time:%M:%S} {'AP'[time.hour // 12]}M"


def days(values):
    return [(day.index[0], day.tolist()) for _, day in values.groupby(values.index.date)]


def minutes(count):
    return pd.Timedelta(minutes=count)


def for_houses(column, **arguments):
    return {"columns": {column: "Houses"}, **arguments}


def london_households():
    kwh = {
        "MAC900001": series("2013-03-30", 144, 30),
        "MAC900002": series("2013-03-30", 144, 30, seed=1),
    }
    rows = [
        f"{meter},Std,{time:%Y-%m-%d %H:%M:%S}.0000000, {value} "
        for meter, values in kwh.items()
        for time, value in values.items()
    ]
    rows.insert(150, "MAC900002,Std,2013-03-30 02:37:21.0000000,Null")
    rows.insert(192, rows[192])
    header = "LCLid,stdorToU,DateTime,KWH/hh (per half hour) "
    return Export(lines(header, *rows), 2 * kwh["MAC900002"] / 1e3, for_houses("MAC900002"))


def ausgrid():
    kwh = {"GC": series("2012-07-01", 144, 30), "GG": series("2012-07-01", 144, 30, seed=1)}
    ends = [f"{step // 2 % 24}:{30 * (step % 2):02}" for step in range(1, 49)]
    header = "Customer,Generator Capacity,Postcode,Consumption Category,date"
    rows = [
        f"{customer},3.78,2076,{kind},{day.day}/{day:%m/%Y},{','.join(map(str, row))},"
        for customer in (1, 2)
        for kind, values in kwh.items()
        for day, row in days(values * customer)
    ]
    title = "Solar home electricity data - Before using this data, read the notes" + "," * 53
    text = lines(title, ",".join([header, *ends, "Row Quality"]), *rows)
    return Export(text, 4 * kwh["GC"] / 1e3, for_houses("2 GC"))


def fluvius():
    kwh = series("2024-10-26", 292, 15, "Europe/Brussels")
    rows = []
    for time, value in kwh.items():
        span = f"{time:%d-%m-%Y;%H:%M:%S};{time + minutes(15):%d-%m-%Y;%H:%M:%S}"
        tariff = "Dag" if 7 <= time.hour < 22 else "Nacht"
        meter = f'{span};="541448800000000017";1SAG1100000017;Digitale meter'
        rows.append(f"{meter};Afname {tariff};{comma(value)}0;kWh;Uitgelezen;")
        rows.append(f"{meter};Injectie {tariff};;kWh;Geen verbruik;")
    header = (
        "Van (datum);Van (tijdstip);Tot (datum);Tot (tijdstip);EAN-code;Meter;Metertype;Register;"
        "Volume;Eenheid;Validatiestatus;Omschrijving"
    )
    columns = {"Afname Dag": "Houses", "Afname Nacht": "Houses"}
    arguments = {"columns": columns, "timezone": "Europe/Brussels"}
    return Export(lines(header, *rows), 4 * kwh / 1e3, arguments, encoding="utf-8-sig")


def enedis():
    watts = (100 * series("2024-03-30", 142, 30, "Europe/Paris")).round()
    rows = [f"{(time + minutes(30)).isoformat()};{value:.0f}" for time, value in watts.items()]
    top = (
        "Identifiant PRM;Type de donnees;Date de debut;Date de fin;Grandeur physique;"
        "Grandeur metier;Etape metier;Unite;Pas en minutes",
        "09100000000017;Courbe de charge;30/03/2024;02/04/2024;Energie active;Consommation;"
        "Comptage Brut;W;",
        "Horodate;Valeur",
    )
    return Export(lines(*top, *rows), watts / 1e6, for_houses("Valeur"), encoding="utf-8-sig")


def esb_networks():
    kw = series("2024-10-26", 146, 30, "Europe/Dublin")
    rows = [
        f"10300000017,000000000024000017,{value:.3f},Active {kind} Interval (kW),"
        f"{time + minutes(30):%d-%m-%Y %H:%M}"
        for time, drawn in kw[::-1].items()
        for kind, value in (("Import", drawn), ("Export", 0))
    ]
    header = "MPRN,Meter Serial Number,Read Value,Read Type,Read Date and End Time"
    return Export(lines(header, *rows), kw / 1e3, for_houses("Import", timezone="Europe/Dublin"))


def spanish_meter():
    kwh = series("2024-10-26", 73, tz="Europe/Madrid")
    rows = [
        f"ES0021000000000017AB;{day:%d/%m/%Y};{hour};{comma(value)}0;R"
        for day, values in days(kwh)
        for hour, value in enumerate(values, 1)
    ]
    header = "CUPS;Fecha;Hora;Consumo_kWh;Metodo_obtencion"
    return Export(lines(header, *rows), kwh / 1e3, for_houses("Consumo", timezone="Europe/Madrid"))


def german_load_curve():
    kw = series("2024-03-30", 284, 15, BERLIN)
    top = ("Kunde;Bäckerei Süd", "Zählpunkt;DE0001234500000000000000000000017", "")
    header = ("Datum;Uhrzeit;Wirkleistung;Status;Blindleistung;Status", ";;kW;;kvar;")
    rows = [
        f"{time + minutes(15):%d.%m.%Y;%H:%M};{comma(value)};W;{comma(value / 3)};W"
        for time, value in kw.items()
    ]
    text = lines(*top, *header, *rows)
    return Export(text, kw / 1e3, for_houses("Wirkleistung"), encoding="cp1252")


def green_button():
    kwh = series("2024-06-13", 48)
    top = ("", "Name,ALDER FARM", 'Address,"1 Main St, Alder CA"', "Account Number,1000000017")
    rows = [
        f"Electric usage,{time:%Y-%m-%d,%H:%M},{time:%H}:59,{value},kWh,${value / 3:.2f},"
        for time, value in kwh.items()
    ]
    header = "TYPE,DATE,START TIME,END TIME,USAGE,UNITS,COST,NOTES"
    text = lines(*top, "Service,Service 1", "", header, *rows)
    return Export(text, kwh / 1e3, for_houses("USAGE"))


def octopus():
    kwh = series("2024-03-30", 142, 30, "Europe/London")
    rows = [
        f"{value}, {value * 24:.2f}, {time.isoformat()}, {(time + minutes(30)).isoformat()}"
        for time, value in kwh.items()
    ]
    header = "Consumption (kwh), Estimated Cost Inc. Tax (p), Start, End"
    return Export(lines(header, *rows), 2 * kwh / 1e3, for_houses("Consumption"))


def date_and_hour_in_digits():
    kw = series("2024-01-13", 48)
    rows = [f"  917;{time:%Y%m%d%H};    3;{value:8.2f};eor" for time, value in kw.items()]
    text = lines("STATIONS_ID;MESS_DATUM;QN_3;  P_kW;eor", *rows)
    return Export(text, kw / 1e3, for_houses("P_kW"))


def pvwatts():
    watts = series("2001-01-01", 72)
    top = (
        '"PVWatts: Hourly PV Performance Data"',
        '"Requested Location:","alder"',
        '"Lat (deg N):","39.73"',
        '"DC System Size (kW):","4"',
        '"Array Tilt (deg):","20"',
        '"Capacity Factor (%)","17.3"',
        "",
        '"Month","Day","Hour","Beam Irradiance (W/m^2)","DC Array Output (W)",'
        '"AC System Output (W)"',
    )
    rows = [
        f'"{time.month}","{time.day}","{time.hour}","17","{value + 3:.2f}","{value}"'
        for time, value in watts.items()
    ]
    text = lines(*top, *rows, '"Totals"," "," ","1224","3700.5","3484.5"')
    return Export(text, watts / 1e6, for_houses("AC System Output"))


def nem12():
    kwh = series("2024-10-05", 144, 30, "Etc/GMT-10")
    rows = ["100,NEM12,202410090400,ALDERMDP,BIRCHRET"]
    for channel, unit, values in (("E1", "KWH", kwh), ("Q1", "KVARH", kwh / 2)):
        rows.append(f"200,QX00000017,E1Q1,{channel},{channel},N1,770017,{unit},30,")
        for day, row in days(values):
            rows.append(f"300,{day:%Y%m%d},{','.join(map(str, row))},V,,,20241009031500,")
            rows += ["400,1,20,A,,", "400,21,48,S14,79,"]
        rows.append("500,O,S01,20241009031500,")
    return Export(lines(*rows, "900"), 2 * kwh / 1e3, for_houses("E1"))


def pjm():
    total = series("2024-11-02 04:00", 73, tz="UTC")
    header = (
        "datetime_beginning_utc,datetime_beginning_ept,pnode_id,pnode_name,voltage,equipment,type,"
        "zone,system_energy_price_da,total_lmp_da,congestion_price_da,marginal_loss_price_da,"
        "row_is_current,version_nbr"
    )
    rows = [
        f"{american(time)},{american(time.tz_convert('America/New_York'))},17,ALDER HUB,,,HUB,,"
        f"{value - 3:.2f},{value},2.5,0.5,True,1"
        for time, value in total.items()
    ]
    return Export(lines(header, *rows), total, is_price=True)


def caiso():
    total = series("2024-06-13 07:00", 48, tz="UTC")
    header = (
        "INTERVALSTARTTIME_GMT,INTERVALENDTIME_GMT,OPR_DT,OPR_HR,OPR_INTERVAL,NODE_ID_XML,NODE_ID,"
        "NODE,MARKET_RUN_ID,LMP_TYPE,XML_DATA_ITEM,PNODE_RESMRID,GRP_TYPE,POS,MW,GROUP"
    )
    parts = {"LMP,LMP_PRC": total, "MCC,LMP_CONG_PRC": total / 10, "MCE,LMP_ENE_PRC": total * 0.9}
    rows = []
    for group, (kind, values) in enumerate(parts.items(), 1):
        for time, value in values.sample(frac=1, random_state=group).items():
            local = time.tz_convert("America/Los_Angeles")
            span = f"{time:%Y-%m-%dT%H:%M:%S}-00:00,{time + minutes(60):%Y-%m-%dT%H:%M:%S}-00:00"
            node = f"ALDER_1,ALDER_1,ALDER_1,DAM,{kind},ALDER_1,ALL_APNODES"
            rows.append(f"{span},{local:%Y-%m-%d},{local.hour + 1},0,{node},0,{value:.5f},{group}")
    return Export(lines(header, *rows), total, is_price=True)


def miso():
    total = series("2024-06-13", 24, tz="Etc/GMT+5")
    top = ("Day Ahead Market ExPost LMPs", "06/13/2024", "")
    remark = ",,,All Hours-Ending are Eastern Standard Time (EST)"
    header = "Node,Type,Value," + ",".join(f"HE {hour}" for hour in range(1, 25))
    rows = [
        f"{node},{kind},{part},{','.join(f'{value * share + extra:.2f}' for value in total)}"
        for node, kind, extra in (("ALDER", "Interface", 1), ("BIRCH.HUB", "Hub", 0))
        for part, share in (("LMP", 1), ("MCC", 0.1), ("MLC", 0.05))
    ]
    return Export(lines(*top, remark, header, *rows), total, {"column": "BIRCH.HUB"}, is_price=True)


def nyiso():
    total = series("2024-11-02", 73, tz="America/New_York")
    header = (
        '"Time Stamp","Name","PTID","LBMP ($/MWHr)","Marginal Cost Losses ($/MWHr)",'
        '"Marginal Cost Congestion ($/MWHr)"'
    )
    rows = [
        f'"{time:%m/%d/%Y %H:%M}","{zone}",{61750 + extra},{value + extra:.2f},0.53,-1.20'
        for time, value in total.items()
        for extra, zone in enumerate(("ALDER", "BIRCH"))
    ]
    arguments = {"column": "ALDER", "timezone": "America/New_York"}
    return Export(lines(header, *rows), total, arguments, is_price=True)


def ercot():
    prices = series("2024-11-02", 73, tz="America/Chicago")
    rows = [
        f"{time:%m/%d/%Y},{time.hour + 1:02}:00,{point},{value + extra:.2f},"
        f"{'NY'[time.hour == 1 and time.day == 3 and not time.dst()]}"
        for time, value in prices.items()
        for extra, point in enumerate(("HB_ALDER", "HB_BIRCH"))
    ]
    header = "DeliveryDate,HourEnding,SettlementPoint,SettlementPointPrice,DSTFlag"
    arguments = {"column": "HB_ALDER", "timezone": "America/Chicago"}
    return Export(lines(header, *rows), prices, arguments, is_price=True)


def ercot_until_noon():
    export = ercot()
    text = lines(*export.text.splitlines()[:-22])
    return replace(export, text=text, expected=export.expected[:-11])


def ercot_in_five_minutes():
    prices = series("2024-06-13", 2 * 288, 5)
    rows = [
        f"{time:%m/%d/%Y},{time.hour + 1},{time.minute // 5 + 1},HB_ALDER,{value}"
        for time, value in prices.items()
    ]
    header = "DeliveryDate,DeliveryHour,DeliveryInterval,SettlementPointName,SettlementPointPrice"
    return Export(lines(header, *rows), prices, is_price=True)


def new_england():
    prices = series("2024-11-02", 73, tz="America/New_York")
    rows = [
        f'"D","{time:%m/%d/%Y}","{time.hour + 1:02}'
        f'{"X" * (time.hour == 1 and time.day == 3 and not time.dst())}",'
        f'"{4000 + extra}","{place}",{value + extra:.2f},{value - 0.5:.2f},{extra}.0,0.5'
        for time, value in prices.items()
        for extra, place in enumerate((".H.ALDER", ".Z.BIRCH"))
    ]
    top = (
        '"C","Day-Ahead Energy Market Hourly LMP Report"',
        '"H","Date","Hour Ending","Location ID","Location Name","Locational Marginal Price",'
        '"Energy Component","Congestion Component","Marginal Loss Component"',
        '"H","Date","HE","String","String","Number","Number","Number","Number"',
    )
    arguments = {"column": ".H.ALDER", "timezone": "America/New_York"}
    return Export(lines(*top, *rows, '"T","146 lines"'), prices, arguments, is_price=True)


def ontario():
    prices = series("2024-06-13", 48)
    rows = [
        f"{time:%Y-%m-%d},{time.hour + 1},{value},{round(value / 2)}"
        for time, value in prices.items()
    ]
    top = ("\\\\Yearly Report,,,", "Date,Hour,HOEP,Hour 1 Predispatch")
    return Export(lines(*top, *rows), prices, {"column": "HOEP"}, is_price=True)


def italian_quarter_hours():
    prices = series("2025-10-25", 4 * 73, 15, "Europe/Rome")
    rows = [
        f"{day:%d/%m/%Y};{(period + 3) // 4};{period};{comma(value)}"
        for day, values in days(prices)
        for period, value in enumerate(values, 1)
    ]
    text = lines("Data;Ora;Periodo;€/MWh", *rows)
    return Export(text, prices, {"timezone": "Europe/Rome"}, is_price=True)


def hours_to_24_until_noon():
    kwh = series("2024-06-13", 60)
    rows = [f"{time:%Y/%m/%d};{time.hour + 1:02}:00;{comma(value)}" for time, value in kwh.items()]
    return Export(lines("fecha;hora;consumo_kWh", *rows), kwh / 1e3, for_houses("consumo_kWh"))


def hours_by_their_end(start="2024-03-30", count=71):
    """As Poland's operator numbers them: 1, 3, 4 in spring, and 1, 2, 2A, 3 in autumn."""
    prices = series(start, count, tz="Europe/Warsaw")
    rows = []
    for time, value in prices.items():
        end = time + minutes(60)
        repeat = "A" * (time.dst() > end.dst())
        rows.append(f"{time:%Y%m%d};{end.hour or 24}{repeat};{comma(value)}")
    text = lines("Data;Godzina;RCE", *rows)
    return Export(text, prices, {"timezone": "Europe/Warsaw"}, is_price=True)


def hours_by_their_end_in_autumn():
    return hours_by_their_end("2024-10-26", 73)


def japanese_demand():
    demand = series("2024-06-13", 48)
    rows = [f"{t.year}/{t.month}/{t.day},{t.hour}:00,{value}" for t, value in demand.items()]
    text = lines("2024/6/15 5:40 UPDATE", "", "DATE,TIME,実績(万kW)", *rows)
    return Export(text, 10 * demand, for_houses("実績", encoding="cp932"), encoding="cp932")


def japanese_prices():
    prices = series("2024-06-13", 96, 30)
    rows = [
        f"{day:%Y/%m/%d},{period},{value}"
        for day, values in days(prices)
        for period, value in enumerate(values, 1)
    ]
    return Export(lines("Date,Period,Tokyo Yen/kWh", *rows), 1e3 * prices, is_price=True)


def date_once_a_day():
    power_kw = series("2024-06-13", 192, 15)
    rows = [
        f"{f'{time:%d.%m.%Y}' * (time == time.normalize())};{time:%H:%M};{comma(value)}"
        for time, value in power_kw.items()
    ]
    return Export(lines("Datum;Uhrzeit;Houses [kW]", *rows), power_kw / 1e3)


def aemo():
    prices = series("2024-06-01", 288, 5, "Etc/GMT-10")
    rows = [
        f"NSW1,{time + minutes(5):%Y/%m/%d %H:%M:%S},7412.5,{value},TRADE"
        for time, value in prices.items()
    ]
    header = "REGION,SETTLEMENTDATE,TOTALDEMAND,RRP,PERIODTYPE"
    return Export(lines(header, *rows), prices, is_price=True)


def epex(start="2024-10-26", count=73):
    prices = series(start, count, tz=BERLIN)
    hours = ["1", "2", "3A", "3B", *map(str, range(4, 25))]
    header = ",".join(["Delivery day", *(f"Hour {hour}" for hour in hours), "Minimum", "Baseload"])
    rows = []
    for day, values in days(prices)[::-1]:
        cells = [*values[:2], *[""] * (len(values) == 23), *values[2:]]
        cells[3:3] = [""] * (len(values) < 25)
        rows.append(",".join(map(str, [f"{day:%d/%m/%Y}", *cells, min(values), np.mean(values)])))
    title = "# 01/11/2024 01:02:03 PM : Prices - EPEX Spot Market Auction - germany - EUR/MWh"
    return Export(lines(title, header, *rows), prices, {"timezone": BERLIN}, is_price=True)


def epex_in_spring():
    return epex("2024-03-30", 71)


def italian_market():
    prices = series("2024-03-30", 71, tz="Europe/Rome")
    rows = [
        f"{day:%Y%m%d};{hour};{comma(value)};{comma(value + 1)}"
        for day, values in days(prices)
        for hour, value in enumerate(values, 1)
    ]
    arguments = {"column": "PUN", "timezone": "Europe/Rome"}
    return Export(lines("Data;Ora;PUN;NORD", *rows), prices, arguments, is_price=True)


def omie_across():
    prices = series("2024-10-27", 25, tz="Europe/Madrid")
    title = (
        "OMIE - Mercado de electricidad;Fecha Emisión :26/10/2024 - 13:52;;27/10/2024;"
        "Precio del mercado diario (EUR/MWh);;;;"
    )
    series_by_name = {
        "Precio marginal en el sistema español (EUR/MWh)": map(comma, prices),
        "Precio marginal en el sistema portugués (EUR/MWh)": map(comma, prices + 1),
        "Energía total del mercado Ibérico (MWh)": ["21.345,6"] * 25,
    }
    rows = [f"{name};{';'.join(cells)};" for name, cells in series_by_name.items()]
    hours = ";" + "".join(f"{hour};" for hour in range(1, 26))
    text = lines(title, "", hours, *rows, ";" * 26)
    return Export(text, prices, {"column": "español"}, is_price=True, encoding="latin-1")


def omie_by_period():
    prices = series("2025-10-13", 96, 15, "Europe/Madrid")
    rows = [
        f"2025;10;13;{period};{value + 1:.2f};{value};" for period, value in enumerate(prices, 1)
    ]
    return Export(lines("MARGINALPDBC;", *rows, "*"), prices, {"column": "España"}, is_price=True)


def nord_pool():
    prices = series("2020-10-24", 73, tz="Europe/Oslo")
    rows = [
        f"{time:%d-%m-%Y};{time:%H}\u00a0-\u00a0{(time.hour + 1) % 24:02};"
        f"{comma(value + 1)};{comma(value)}"
        for time, value in prices.items()
    ]
    top = ("Elspot Prices in EUR/MWh;;;", "Data was last updated 31-12-2020;;;", ";Hours;SYS;SE3")
    return Export(lines(*top, *rows), prices, {"column": "SE3"}, is_price=True)


EXPORTS = {
    make.__name__: make
    for make in (
        london_households,
        ausgrid,
        fluvius,
        enedis,
        esb_networks,
        spanish_meter,
        german_load_curve,
        green_button,
        octopus,
        date_and_hour_in_digits,
        pvwatts,
        nem12,
        pjm,
        caiso,
        miso,
        nyiso,
        ercot,
        ercot_until_noon,
        ercot_in_five_minutes,
        new_england,
        ontario,
        italian_quarter_hours,
        hours_to_24_until_noon,
        hours_by_their_end,
        hours_by_their_end_in_autumn,
        japanese_demand,
        japanese_prices,
        date_once_a_day,
        aemo,
        epex,
        epex_in_spring,
        italian_market,
        omie_across,
        omie_by_period,
        nord_pool,
    )
}
