"""The ways in: the command, a study's [data] table and the shipped series."""

import csv
import io

import pytest

from epifit import InputError, read_data
from epifit.datasets.read import load_data
from epifit.datasets.spec import DataSpec
from epifit.report.data_figures import plot_dataset

TABLE = """when;where;sum;beds
13.03.2021;Süd;100;4
13.03.2021;=Nord;7;1
14.03.2021;Süd;0;5
14.03.2021;=Nord;9;1
15.03.2021;Süd;130;3
16.03.2021;Süd;141;2
"""
COLUMNS = ["--date-column", "when", "--region-column", "where", "--series", "cases=sum:total"]


def test_read_prints_counts_and_reports_what_it_did(cli, save, tmp_path):
    extras = ["--series", "beds=beds:current", "--changes", "changes.csv", "--plot", "data.png"]
    done = cli("data", "read", save(TABLE), "--region", "sud", *COLUMNS, *extras)
    assert done.stdout.splitlines()[:5] == [
        "date,region,series,new,total,current,start,days",
        "2021-03-13,Süd,cases,,100,,,",
        "2021-03-15,Süd,cases,30,130,,2021-03-14,2",
        "2021-03-16,Süd,cases,11,141,,2021-03-16,1",
        "2021-03-13,Süd,beds,,,4,2021-03-13,",
    ]
    assert "6 rows read; 2 of other regions" in done.stderr
    assert "stray zero" in done.stderr
    changes = csv.DictReader(io.StringIO((tmp_path / "changes.csv").read_text("utf-8")))
    assert [row["reported"] for row in changes] == ["-100.0", "130.0"]
    assert (tmp_path / "data.png").read_bytes().startswith(b"\x89PNG")


def test_without_a_region_all_are_printed_as_text(cli, save):
    rows = csv.DictReader(io.StringIO(cli("data", "read", save(TABLE), *COLUMNS).stdout))
    assert {row["region"] for row in rows} == {"Süd", "'=Nord"}


def test_bad_input_exits_with_2_and_prints_no_rows(cli, save):
    done = cli("data", "read", save(TABLE), "--region", "Sül", *COLUMNS)
    assert (done.returncode, done.stdout) == (2, "")
    assert "Did you mean 'Süd'" in done.stderr


def test_the_plot_draws_a_longer_period_as_its_daily_average(read):
    data = read(TABLE, region="Süd", series={"cases": "sum:total"})
    shapes = plot_dataset(data).axes[0].collections
    assert [shape.get_paths()[0].vertices[:, 1].max() for shape in shapes] == [11, 15]


def test_a_study_table_gives_each_file_its_own_options(save, tmp_path):
    save(TABLE, "cases.csv")
    save("date,zone,first\n2021-03-14,South,40\n2021-03-15,South,25\n", "doses.csv")
    files = [
        {"path": "cases.csv", "series": {"cases": "sum:total"}},
        {"path": "doses.csv", "region": "South", "series": {"dose1": "first:new"}},
    ]
    data = load_data(DataSpec.parse({"file": files, "region": "Süd"}), tmp_path)
    assert {name: s.values.sum() for name, s in data.series.items()} == {"cases": 41, "dose1": 65}


def test_a_study_cannot_take_a_running_total_for_new_counts_unawares(save, tmp_path):
    save("day,cases\n" + "".join(f"{day},{10 * day}\n" for day in range(1, 30)))
    with pytest.raises(InputError, match="like a running total"):
        load_data(DataSpec(file="table.csv"), tmp_path, {"cases": "new"})


def test_shipped_series():
    in_bed = read_data("boarding-school").series["in_bed"]
    assert (len(in_bed), in_bed.kind, in_bed.values.max()) == (14, "current", 298)
    onsets = read_data("baltimore-1918").series["cases"]
    assert (len(onsets), onsets.kind, onsets.values.sum()) == (92, "new", 6202)
