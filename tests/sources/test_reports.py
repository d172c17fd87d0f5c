"""Tables that were laid out for a reader, with totals, notes and headers of several rows.

Each is saved as CSV and as a workbook, and must read as its plain records.
"""

import csv
import random
import warnings

import openpyxl
import pandas
import pytest

import relclust

NAMES = ["farm", "cows", "milk"]
FARMS = [[f"farm {i}", 20 + i * i % 17, 310.25 + 41 * (i % 5)] for i in range(12)]
PAIRS = [[f"farm {i}", 3 + i, 40 - i, 7 + i % 4, 50 + i * i] for i in range(9)]


def save_csv(folder, rows):
    with open(folder / "t.csv", "w", newline="", encoding="utf-8") as file:
        csv.writer(file).writerows(rows)


def save_workbook(folder, rows):
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(row)
    book.save(folder / "t.xlsx")


def opened(folder, **options):
    """The names, the rows and the warnings."""
    with (
        warnings.catch_warnings(record=True, action="always") as seen,
        relclust.connect(folder, csv=options) as con,
    ):
        rows = [list(row) for row in con.execute("FROM t").fetchall()]
        names = [column[0] for column in con.description]
    return names, rows, " ".join(str(warning.message) for warning in seen)


@pytest.fixture(params=[save_csv, save_workbook])
def read(request, tmp_path):
    def saved(rows, **options):
        request.param(tmp_path, rows)
        return opened(tmp_path, **options)

    return saved


def summed(label, rows):
    return [label, *(sum(column) for column in list(zip(*rows, strict=True))[1:])]


def averaged(label, rows):
    return [label, *(round(total / len(rows), 2) for total in summed("", rows)[1:])]


def grouped(label, is_above=False, sizes=(4, 1, 7)):
    rows, start = [], 0
    for size in sizes:
        group, start = FARMS[start : start + size], start + size
        total = summed(label.format(start), group)
        rows += [total, *group] if is_above else [*group, total]
    return rows


TOTALS = {
    "above notes": [*FARMS, summed("TOTAL:", FARMS), [], ["Source: the dairy"], ["May 2024 on"]],
    "above a footer": [*FARMS, summed(None, FARMS), [], ["Checked"]],
    "above statistics": [*FARMS, summed("Total", FARMS), ["Max", 36, 474.25], ["Printed", "May"]],
    "first": [summed("Total", FARMS), *FARMS],
    "without a label": [*FARMS, summed(None, FARMS)],
    "with more words": [*FARMS, summed("Total (all farms)", FARMS)],
    "of a pivot table": [*FARMS, summed("All", FARMS)],
    "and an average": [*FARMS, summed("Sum", FARMS), averaged("Average", FARMS)],
    "a count and a mean": [*FARMS, ["Total", len(FARMS), averaged("", FARMS)[2]]],
    "in one column": [*FARMS, ["Gesamt", None, summed("", FARMS)[2]]],
    "subtotals": grouped("Subtotal"),
    "named subtotals": [*grouped("Valley {} Total"), summed("Grand Total", FARMS)],
    "subtotals above": [*grouped("Total for {}", True), summed("Total", FARMS)],
    "subtotals without labels": [*grouped("", sizes=(4, 8)), summed("Total", FARMS)],
}


@pytest.mark.parametrize("form", TOTALS)
def test_totals_are_no_records(read, form):
    names, rows, said = read([NAMES, *TOTALS[form]])
    assert (names, rows) == (NAMES, FARMS)
    assert "holds totals" in said


def test_sums_beneath_a_table_of_numbers(read):
    numbers = [row[1:] for row in FARMS]
    assert read([NAMES[1:], *numbers, summed("", FARMS)[1:]])[1] == numbers
    assert read([NAMES[1:], *numbers, [9000, 9000]])[1] == [*numbers, [9000, 9000]]


def test_a_record_may_be_called_like_a_total(read):
    farms = [*FARMS[:5], ["Total Dairy", 9, 1.5], ["Average", 2, 7.5], *FARMS[5:]]
    assert read([NAMES, *farms])[1:] == (farms, "")
    assert read([NAMES, *farms, summed("Total", farms)])[1] == farms


@pytest.mark.parametrize("seed", range(5))
def test_a_brand_that_adds_up_by_chance_stays(read, seed):
    draw = random.Random(seed)
    pumps = [
        [draw.choice(["Total", "Esso", "Aral", "Avia"]), draw.randint(1, 4)] for _ in range(99)
    ]
    assert read([["brand", "pumps"], *pumps])[1] == pumps


def test_the_user_has_the_last_word_on_totals(read, tmp_path):
    wrong, right = ["Total", 1000, 2.5], summed("Total", FARMS)
    _, rows, said = read([NAMES, *FARMS, wrong])
    assert rows == [*FARMS, wrong] and "14 is called 'Total'" in said
    assert read([NAMES, *FARMS, wrong], totals="drop")[1] == FARMS
    assert read([NAMES, *FARMS, right], totals="keep")[1:] == ([*FARMS, right], "")
    assert relclust.Join(tmp_path, "FROM t WHERE farm = 'Total'").count() == 1


def test_each_file_of_a_table_has_its_own_total(tmp_path):
    for name, part in (("a", FARMS[:5]), ("b", FARMS[5:])):
        (tmp_path / "t" / name).mkdir(parents=True)
        save_csv(tmp_path / "t" / name, [NAMES, *part, summed("Total", part)])
    assert opened(tmp_path)[1] == FARMS


@pytest.mark.parametrize(
    "note", [["Note: rounded", " of course"], ["* not yet checked"], ["Figures are from the tills"]]
)
def test_notes_beneath(read, note):
    _, rows, said = read([NAMES, *FARMS, [], note])
    assert rows == FARMS and "is a note" in said


def test_a_last_record_with_gaps_is_no_note(read):
    assert read([NAMES, *FARMS, ["new farm", None, None]])[1][-1] == ["new farm", None, None]


YEARS = ["farm", "cows 2023", "cows 2024", "ewes 2023", "ewes 2024"]
WORDS = ["farm", "Plan cows", "Plan ewes", "Fact cows", "Fact ewes"]
HEADERS = {
    "years": ([["farm", "cows", None, "ewes", None], [None, 2023, 2024, 2023, 2024]], YEARS),
    "name below": ([[None, "cows", None, "ewes", None], ["farm", 2023, 2024, 2023, 2024]], YEARS),
    "spelt out": ([["farm", "cows", "cows", "ewes", "ewes"], ["", 2023, 2024, 2023, 2024]], YEARS),
    "words": ([["farm", "Plan", None, "Fact", None], [None, *["cows", "ewes"] * 2]], WORDS),
    "under a title": (
        [["Herds"], [], ["farm", "Plan", None, "Fact", None], [None, *["cows", "ewes"] * 2]],
        WORDS,
    ),
    "years above": (
        [["farm", 2023, None, 2024, None], [None, *["cows", "ewes"] * 2]],
        ["farm", "2023 cows", "2023 ewes", "2024 cows", "2024 ewes"],
    ),
    "one group": (
        [["farm", "Herd", None, None, None], [None, "cows", "ewes", "hens", "pigs"]],
        ["farm", "cows", "ewes", "hens", "pigs"],
    ),
    "three rows": (
        [["farm", "A", None, None, None], [None, "b", None, "c", None], [None, *"xyxy"]],
        ["farm", "A b x", "A b y", "A c x", "A c y"],
    ),
    "years as units": ([["farm", *"abcd"], [None, 2020, 2020, 2021, 2024]], ["farm", *"abcd"]),
    "units": ([["farm", *"abcd"], [None, "kg", "l/d", "°C", "%"]], ["farm", *"abcd"]),
    "units in brackets": ([["farm", *"abcd"], ["-", "[u]", "[u]", "", "(v)"]], ["farm", *"abcd"]),
    "rare units": ([["farm", *"abcd"], [None, "rod", "peck", "rod", "gill"]], ["farm", *"abcd"]),
}


@pytest.mark.parametrize("form", HEADERS)
def test_a_header_of_several_rows(read, form):
    header, names = HEADERS[form]
    assert read([*header, *PAIRS])[:2] == (names, PAIRS)
    assert read([*header, *PAIRS[:4], *header, *PAIRS[4:]])[:2] == (names, PAIRS)


def test_columns_of_two_levels_from_pandas(tmp_path):
    frame = pandas.DataFrame(FARMS, columns=NAMES).groupby("farm").agg(["min", "max"])
    frame.to_csv(tmp_path / "t.csv")
    names, rows, _ = opened(tmp_path)
    assert names == ["farm", "cows min", "cows max", "milk min", "milk max"]
    assert rows == frame.reset_index().to_numpy().tolist()


def test_a_second_row_that_may_be_a_record_is_asked_about(read, tmp_path):
    rows = [NAMES, ["name", "head", "per day"], *FARMS]
    assert len(read(rows)[1]) == len(FARMS) + 1
    with pytest.raises(relclust.RelclustError, match="holds units.*header=1-2"):
        relclust.Join(tmp_path, "SELECT cows, milk FROM t")
    assert read(rows, header="1-2")[:2] == (NAMES, FARMS)


def test_a_record_under_a_header_with_gaps_stays(read):
    assert read([["farm", "cows", None, "ewes", None], *PAIRS])[1] == PAIRS


@pytest.mark.parametrize(
    "again", [NAMES, [name.upper() for name in NAMES], ["\ufefffarm", *NAMES[1:]]]
)
def test_the_header_again(read, again):
    _, rows, said = read([NAMES, again, *FARMS[:7], [], again, *FARMS[7:], again])
    assert rows == FARMS and "repeats the header" in said


def test_the_header_again_in_another_order(read):
    with pytest.raises(relclust.RelclustError, match="14 repeats the header.*another order"):
        read([NAMES, *FARMS, ["farm", "milk", "cows"], ["last", 300, 20]])


@pytest.mark.parametrize("gap", [-999, -99.9, "none yet"])
def test_a_gap_of_the_users_holds_in_every_kind_of_cell(read, gap):
    rows = read([NAMES, ["a", gap, 2.5], [gap, 3, gap], ["c", 4, 1.5]], null=gap)[1]
    assert rows == [["a", None, 2.5], [None, 3, None], ["c", 4, 1.5]]
