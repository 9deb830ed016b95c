"""One history, written as each historian would write it, must read back as the same table."""

import numpy as np
import pandas as pd
import pytest

from flowsheet_lib import InputError
from reconcile.history.exports import understanding

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def random_history(seed):
    random = np.random.default_rng(seed)
    rows, count = random.integers(16, 60), random.integers(2, 6)
    start = pd.Timestamp("2025-06-13") + pd.Timedelta(minutes=int(random.integers(20_000)))
    times = pd.date_range(start, periods=rows, freq=f"{random.choice([1, 5, 30])}min", unit="us", name="time")
    levels = 10 ** random.uniform(0, 2.9, count) * random.choice([1, 1, -1], count)
    tags = [f"{random.choice(['FI', 'PM2.NC', 'Vat level ', '41TI'])}{100 + at}" for at in range(count)]
    return pd.DataFrame(np.round(levels * random.normal(1, 0.03, (rows, count)), 2), times, tags)


def lines(header, rows):
    return "\n".join([*filter(None, [header]), *rows]) + "\n"


def by_tag(history):
    return [(time, tag, value) for tag in history for time, value in history[tag].items()]


def by_time(history):
    return sorted(by_tag(history), key=lambda sample: sample[0])


def long(header, row, order=by_tag, last=()):
    return lambda history: lines(header, [*(row(*sample) for sample in order(history)), *last])


def wide(cell=str, stamp=str, more_headings="", more=lambda time: ""):
    def write(history):
        rows = [",".join([stamp(time), *map(cell, row)]) + more(time) for time, *row in history.itertuples()]
        return lines(",".join(["Time", *history]) + more_headings, rows)

    return write


def comma(value):
    return str(value).replace(".", ",")


def influx(history):
    head = "#group,false,false,true,true,false,false,true,true\n#datatype,string,long,dateTime:RFC3339,dateTime:RFC3339,dateTime:RFC3339,double,string,string\n#default,_result,,,,,,,\n,result,table,_start,_stop,_time,_value,_field,_measurement"
    rows = [
        f",,{list(history).index(tag)},2025-06-01T00:00:00Z,2025-07-01T00:00:00Z,{time.isoformat()}Z,{value},{tag},pm2"
        for time, tag, value in by_tag(history)
    ]
    return lines(head, rows)


LAYOUTS = {
    "pi vision": long("Data Source,Time,Value", lambda t, tag, v: f"{tag},{t:%m/%d/%Y %I:%M:%S %p},{v}"),
    "ip21": long("NAME\tIP_TREND_TIME\tIP_TREND_VALUE\tIP_TREND_QSTATUS", lambda t, tag, v: f"{tag}\t{t:%d-%b-%y %H:%M:%S}.0\t{v}\tGood"),
    "grafana": long("Series;Time;Value", lambda t, tag, v: f'"{tag}";{t.isoformat()};{v}'),
    "wincc": long(
        '"VarName";"TimeString";"VarValue";"Validity";"Time_ms"',
        lambda t, tag, v: f'"{tag}";"{t:%d.%m.%Y %H:%M:%S}";{comma(v)};1;{comma(round((t - pd.Timestamp("1899-12-30")) / pd.Timedelta(days=1) * 1e6, 4))}',
        by_time,
        ['"$RT_OFF$";"30.06.2025 23:00:00";0;2;45838958333,33', '"$RT_COUNT$";97;;;'],
    ),
    "ignition": long("path,value,quality,timestamp", lambda t, tag, v: f"{tag},{v},192,{t}.000", by_time),
    "influx": influx,
    "unknown headings, by tag": long("Quand,Quoi,Combien", lambda t, tag, v: f"{t},{tag},{v}"),
    "unknown headings, by time": long("Nr,Was,Wann,Wieviel", lambda t, tag, v: f"7,{tag},{t},{v}", by_time),
    "no header": long("", lambda t, tag, v: f"{tag},{t},{v}", by_time),
    "no header, with quality": long("", lambda t, tag, v: f"{t};{tag};{comma(v)};Good"),
    "unit column": long("Timestamp,Tag,Value,UOM,Good", lambda t, tag, v: f"{t},{tag},{v},kPa,True"),
    "confidence": long("Tag,Timestamp,Value,Confidence", lambda t, tag, v: f"{tag},{t},{v},100"),
    "wonderware": long("DateTime,TagName,Value,vValue,QualityDetail", lambda t, tag, v: f"{t},{tag},{v},{v},192", by_time),
    "database": long("tag,intvalue,floatvalue,t_stamp", lambda t, tag, v: f"{tag},NULL,{v},{t.value}", by_time),
    "quality in words and codes": long("Tag,Time,Value,Quality,StatusCode", lambda t, tag, v: f"{tag},{t},{v},192 (Good),0x00000000"),
    "date and clock apart": lambda history: history.set_axis(pd.MultiIndex.from_arrays([history.index.strftime(form) for form in ("%Y%m%d", "%H%M%S")], names=["Date", "Time"])).to_csv(),
    "unit in each cell": wide(lambda v: f"{v} L/min"),
    "guarded negatives": wide(lambda v: f"'{v}" if v < 0 else str(v)),
    "second date": wide(more_headings=",Reel date", more=lambda t: f",{t:%Y-%m-%d}"),
    "date first": lambda history: history.reset_index().set_index(history.index.normalize().rename("Day")).to_csv(),
    "compact stamps": wide(stamp=lambda t: f"{t:%Y%m%d %H%M%S}"),
    "named zone": wide(stamp=lambda t: f"{t + pd.Timedelta(hours=2)} CEST"),
    "remarks": wide(more_headings=",Remark", more=lambda t: ',"Felt changed,\nthen ""washed"""' if t.minute % 4 == 0 else ","),
}  # fmt: skip


@pytest.mark.parametrize("layout", LAYOUTS)
def test_every_layout_reads_back_the_same_table(read, layout):
    for seed in range(6):
        history = random_history(seed)
        found = read(LAYOUTS[layout](history)).drop(columns="Remark", errors="ignore")
        pd.testing.assert_frame_equal(found.tz_localize(None), history, check_freq=False, obj=f"seed {seed}")


@pytest.mark.parametrize("seed", range(6))
def test_tags_that_share_no_stamp_stay_apart(read, seed):
    history = random_history(seed)
    rows = [f"{t + pd.Timedelta(seconds=list(history).index(tag))},{tag},{v}" for t, tag, v in by_tag(history)]
    found = read(lines("Zeit,Objekt,Betrag", rows))
    assert {tag: found[tag].dropna().tolist() for tag in found} == history.to_dict("list")


def test_a_grade_beside_one_tag_is_not_a_tags_name(read):
    history = random_history(0).iloc[:, :1]
    history["Grade"] = np.where(np.arange(len(history)) < 9, "News", "Book")
    assert list(read(history.to_csv())) == list(history)


def test_an_open_layout_is_asked_for(read):
    times = pd.date_range("2025-06-13", periods=12, freq="min")
    text = lines("When,Where,Speed", [f"{time},{'AB'[at % 2]}x,{900 + at % 5}" for at, time in enumerate(times)])
    with pytest.raises(InputError, match="'Where' may name each row's tag.*columns"):
        read(text)
    assert list(read(text, columns="wide")) == ["Where", "Speed"]
    assert list(read(text, columns="tag=where, value=3")) == ["Ax", "Bx"]
    with pytest.raises(InputError, match="no column 'Sped'. Did you mean 'Speed'"):
        read(text, columns="tag=Where,value=Sped")


def test_several_values_for_a_tag_are_asked_for(read):
    text = long("Time,Tag,Min,Max", lambda t, tag, v: f"{t},{tag},{v},{v + 1}")(history := random_history(1))
    with pytest.raises(InputError, match="could be in any of 'Min'.*'Max'"):
        read(text)
    assert read(text, columns="tag=Tag,value=Min+Max")[f"{history.columns[0]}.Max"].iloc[0] == history.iloc[0, 0] + 1


def test_a_unit_may_change_down_a_column(read):
    cells = ["950 kW", "980 kW", "1.02 MW", "990 kW"]
    rows = [f"2025-06-13 10:0{at},{cell}" for at, cell in enumerate(cells)]
    found = read(lines("Time,Load", rows))
    assert found["Load"].tolist() == pytest.approx([950, 980, 1020, 990]) and found.attrs["units"] == {"Load": "kW"}
    with pytest.raises(InputError, match="Load is given both in kPa and in kW"):
        read(lines("Time,Load", rows).replace("1.02 MW", "1.02 kPa"))


@pytest.mark.parametrize(
    ("heading", "good", "bad"),
    [
        ("Good", "True", "False"),
        ("Confidence", 100, 0),
        ("Validity", 1, 0),
        ("Valid", "Y", "N"),
        ("Good", "WAHR", "FALSCH"),
        ("Quality", 128, 24),
        ("Quality", 192, 24),
        ("Questionable", 0, 1),
    ],
)
def test_bad_values_go_even_when_they_are_the_most(read, heading, good, bad):
    rows = [f"2025-06-13 10:0{at},F,{at}.5,{good if at < 2 else bad}" for at in range(7)]
    found = read(lines(f"Time,Tag,Value,{heading}", rows))
    assert found["F"].dropna().tolist() == [0.5, 1.5] and found.attrs["missing"] == {"F": {"bad quality": 5}}
    assert "5 of 7 values are set aside: 5 'bad quality'" in found.attrs["notes"][-1]


def test_every_row_under_a_coarse_stamp_counts(read):
    found = read(lines("Time,F", [f"2025-06-13 {10 + at // 6}:00,{at}" for at in range(18)]))
    assert found["F"].tolist() == [2.5, 8.5, 14.5] and "18 rows share 3 stamps" in found.attrs["notes"][0]


def test_only_a_nights_repeated_hour_is_laid_to_the_clock(read):
    def note(day):
        times = pd.date_range(day, periods=24, freq="10min")
        stamps = [*times[:12], *times[6:]]
        return read(lines("Time,F", [f"{time},{at}" for at, time in enumerate(stamps)])).attrs["notes"][0]

    assert "clock went back" in note("2025-11-02 00:00") and "Exports may overlap" in note("2025-11-02 12:00")


@pytest.mark.parametrize(
    ("name", "encoding"),
    [("蒸汽流量", "gbk"), ("浓度", "gbk"), ("증기 유량", "cp949"), ("백수 헤드박스", "cp949"), ("蒸気の流れ", "cp932")],
)
def test_east_asian_code_pages_are_told_apart(read, name, encoding):
    assert list(read(f"Time,{name}\n2025-06-13 10:00,1\n2025-06-13 10:01,2\n", encoding)) == [name]


def test_a_zones_name_gives_its_offset_or_is_asked_for(read):
    autumn = "Time,F\n2025-11-02 01:30 EDT,1\n2025-11-02 01:30 EST,2\n"
    assert list(read(autumn).index) == [pd.Timestamp("2025-11-02 05:30Z"), pd.Timestamp("2025-11-02 06:30Z")]
    either = "Time,F\n2025-01-04 08:00 CST,1\n2025-01-04 09:00 CST,2\n"
    with pytest.raises(InputError, match="CST, which could be several zones"):
        read(either)
    assert read(either, timezone="Asia/Shanghai").index[0] == pd.Timestamp("2025-01-04 00:00Z")
    assert read(either, timezone="America/Chicago").index[0] == pd.Timestamp("2025-01-04 14:00Z")


def test_how_a_file_was_understood(read):
    rows = [f"{tag},2025-06-13 10:{at:02},{at}.5 {unit}" for tag, unit in (("F", "t/h"), ("P", "kW")) for at in (0, 5)]
    layout, extent = understanding(read(lines("Name,Time,Value", rows)))
    assert layout.endswith("4 rows, with the time in 'Time', and a row for each tag (tag in 'Name', value in 'Value').")
    assert extent == "From 2025-06-13 10:00:00 to 2025-06-13 10:05:00, every 5 min. Tags (2): F (t/h), P (kW)."


@pytest.mark.parametrize("lag", [0, 18])
@pytest.mark.parametrize(
    ("header", "row"),
    [("DateAndTime,Millitm,TagIndex,Val", "{time},{nr},{tag},{value}"), ("name,time,sensor,value", "pm2,{time},{tag},{value}"), ("Nr,Zeit,Ort,Ist", "{nr},{time},x{tag},{value}")],
)  # fmt: skip
def test_tags_by_number_or_beside_other_labels(read, header, row, lag):
    times = pd.date_range("2025-06-13", periods=12, freq="min")
    samples = [
        (time + pd.Timedelta(seconds=lag * tag), tag, level + time.minute % 3 / 10)
        for time in times
        for tag, level in enumerate([410, 3])
    ]
    found = read(
        lines(
            header,
            [row.format(nr=nr, time=time, tag=tag, value=value) for nr, (time, tag, value) in enumerate(samples)],
        )
    )
    assert found.mean().tolist() == pytest.approx([410.1, 3.1])


@pytest.mark.parametrize(
    ("header", "row", "tags"),
    [
        ("Time,Item,Speed,pH value", "{time},News45,{a},{b}", ["Item", "Speed", "pH value"]),
        ("Time,Shift,Value", "{time},{shift},{a}", ["Shift", "Value"]),
        ("Start,End,Flow", "{time},{time},{a}", ["Flow"]),
        ("Date,Shift,Time,Flow", "{time:%Y-%m-%d},{shift},{time:%H:%M},{a}", ["Shift", "Flow"]),
        ("Date,Hour,Flow", "{time:%Y-%m-%d},{time.hour},{a}", ["Flow"]),
        ("Time,Pump,Pump Status", "{time},{a},Running", ["Pump", "Pump Status"]),
        ("Time,Flow,Quality", "{time},{a},{grade}", ["Flow", "Quality"]),
        ("Time,F.Value,F.Quality", "{time},{a},Good", ["F.Value"]),
        ("Time,Temperature", "{time},6{grade}°C", ["Temperature"]),
    ],
)
def test_wide_files_that_look_like_something_else(read, header, row, tags):
    times = pd.date_range("2025-06-13", periods=30, freq="h", unit="us")
    rows = [
        row.format(time=time, a=900.5 + at % 7, b=7 + at % 4 / 10, shift="ABC"[at % 3], grade=1 + (at > 20))
        for at, time in enumerate(times)
    ]
    found = read(lines(header, rows))
    assert list(found) == tags and list(found.index) == list(times) and found.notna().all(axis=None)
    assert len(found.select_dtypes(float).columns) and not found.attrs["missing"]


def test_tag_numbers_that_were_saved_with_a_point(read):
    rows = "".join(
        f"{tag}.0,{tag * 10 + minute}.5,2025-06-13 10:0{minute}\n" for minute in range(6) for tag in (31, 32)
    )
    found = read(f"tagid,floatvalue,t_stamp\n{rows}")
    assert found.iloc[1].to_dict() == {"31": 311.5, "32": 321.5}


def minutes(row, count=8):
    times = pd.date_range("2025-06-13 10:00", periods=count, freq="min")
    return [row.format(time=time, value=400.5 + at) for at, time in enumerate(times)]


@pytest.mark.parametrize("header", ["Time,FI1", "Report of PM2\nTime,FI1\n,L/min"])
@pytest.mark.parametrize("broken", [0, 1])
def test_an_early_row_with_a_broken_stamp_is_not_taken_for_the_header(read, header, broken):
    rows = minutes("{time},{value}")
    rows[broken] = rows[broken].replace(" ", " at about ")
    with pytest.raises(InputError, match=f"row {len(header.splitlines()) + 1 + broken}: .* is not a date and time"):
        read(lines(header, rows))


def test_numbers_between_the_headings_and_the_data_get_a_note(read):
    found = read(lines("Time,FI1\nSpan,900", minutes("{time},{value}")))
    assert len(found) == 8 and "row 2: It has numbers and no time" in found.attrs["notes"][0]


def test_odd_spaces_and_full_width_figures_and_flags(read):
    rows = minutes("{time},{value},Good")
    rows[0], rows[3] = "2025-06-13\u00a0 10:00:00,４００．５,ＧＯＯＤ", "２０２５-06-13 10:03:00,403.5,Good"
    assert read(lines("Time,ＦＩ１,Quality", rows))["ＦＩ１"].tolist() == [400.5 + at for at in range(8)]


def test_a_runtime_marker_in_any_column_is_no_tag(read):
    rows = [*minutes("{time},FI1,{value}"), "2025-06-13 10:09:00,$RT_OFF$,0"]
    assert list(read(lines("TimeString,VarName,VarValue", rows))) == ["FI1"]


@pytest.mark.parametrize("titles", ["Export of PM2", "Export of PM2\nMade by,Anna\n"])
def test_a_long_file_with_titles_and_no_header(read, titles):
    found = read(lines(titles, [*minutes("FI1,{time},{value}"), *minutes("FI2,{time},1{value}")]))
    assert found.iloc[0].to_dict() == {"FI1": 400.5, "FI2": 1400.5} and "taken for titles" in found.attrs["notes"][0]


def test_a_second_date_as_excels_day_number_is_no_tag(read):
    assert list(read(lines("Timestamp,Day,FI1", minutes("{time},45821,{value}")))) == ["FI1"]
