"""Number prefixes as rate decks, spreadsheets and people write them, in files and in lists."""

import re

import pytest

from config_files import IBCF, complaint, explained, written

DIALLED = ["+33612345678", "0033612345678", "33612345678", "+44201234567", "030123", "+30123",
           "0113123", "+113123"]
FRANCE, BOTH = ["+33612345678"], ["+33612345678", "+44201234567"]


def with_file(directory, content):
    (directory / "numbers.csv").write_bytes(
        content if isinstance(content, bytes) else content.encode())
    return written(directory, IBCF + "      numbers_file: numbers.csv\n")


def with_list(directory, numbers):
    return written(directory, IBCF + f"      numbers: {numbers}\n")


def routed(path):
    assert complaint(path) == ""
    return [number for number in DIALLED
            if explained(path, "core", f"sip:{number}@198.18.2.1")["peer"] == "listed"]


def short(value):
    return re.sub(r"\W+", "-", str(value), flags=re.A)[:24]


@pytest.mark.parametrize("content, numbers", [
    ('\ufeff# "ported, 2026\r\n+33 # France, "métropole\r\n\r\n\t+44#UK', BOTH),
    ("+33\r+44\r", BOTH),
    ('="+33"\n\'+44\n', BOTH),
    ("(+33) 6-12\n", FRANCE),
    ("0033\n", ["+33612345678", "0033612345678"]),
    ("030\nlocal:33\nlocal:0113\n", ["33612345678", "030123", "0113123"]),
    ("prefix\n33 # France\n44\n", BOTH),
    ('Rates, December\n\nDestination;Dial Code;Rate\n"France; 30";33;0,03\n;;\nUK;+44;0,3\n', BOTH),
    ('"#"\t"Prefix (E.164)"\t"Name"\n"30"\t"33"\t"France\n+44"\n', FRANCE),
    ("Country code,Prefix\n33,336\n+44,4420\n", BOTH),
], ids=short)
def test_file_routes_the_numbers_that_it_means(tmp_path, content, numbers):
    assert routed(with_file(tmp_path, content)) == numbers


@pytest.mark.parametrize("content, message", [
    ("+44\n33\n", r"2: 33 may .* Write \+33 or local:33\. .* make 'prefix' the file's first line"),
    ("prefix\n44\n01133\n", "3: 01133 may be a way abroad"),
    ("prefix\n3.3E+10\n", "2: .* a spreadsheet has rounded it"),
    ("prefix;rate\n3,3E+10;1\n", "2: .* a spreadsheet has rounded it"),
    ("prefix\n33.0\n", "2: .* only digits"),
    ("prefix\n-33\n", "2: .* only digits"),
    ("prefix\n#REF!\n", "2: .* only digits"),
    ("prefix,name\n,France\n", "2: .* it is empty"),
    ("prefix\n4420-4429\n", "2: .* a range"),
    ("+49 (0) 30\n", r"1: .* leave out the \(0\)"),
    ("+0033\n", "1: .* no country code starts with 0"),
    ("+1234567890123456\n", "1: .* more than 15 digits"),
    ("name,prefix\nFrance,33\nTotal:,33\n", "3: this row looks like a total"),
    ("+33,+44\n", "1: this row has more than 1 cell"),
    ("+33\nprefix\n44\n", "2: this is not the start of a number"),
    ("Vorwahl\n+33\n", "1: .* must call the column 'prefix'"),
    ("country code,prefix\n33,6\n", "2: 6 does not start with its row's country code"),
    ('prefix,name\n33,"France\n44,"UK"\n', "2: a quote in this row is not closed"),
    ("+33\r\n+262 # Réunion\n".encode("cp1252"), "2: .* save the file as UTF-8"),
    *(("+33\n".encode(encoding), "1: .* save the file as UTF-8")
      for encoding in ("utf-16", "utf-16-le", "utf-16-be", "utf-32")),
], ids=short)
def test_file_that_could_be_misread_is_refused_with_its_line(tmp_path, content, message):
    assert re.match(rf"error: .*edge.yaml:14: .*numbers.csv:{message}",
                    complaint(with_file(tmp_path, content)))


@pytest.mark.parametrize("content", ["", "# ported\n", "name,prefix\n"])
def test_file_with_no_prefix_is_refused(tmp_path, content):
    assert re.match("error: .*:14: .* adds no prefix", complaint(with_file(tmp_path, content)))


def test_key_file_in_the_place_of_a_number_file_is_not_quoted(tmp_path):
    assert "465b" not in complaint(with_file(tmp_path, "465b5ce8b199b49faa5f0a2ee238a6bc\n"))


@pytest.mark.parametrize("numbers, dialled", [
    ("[+33, '+44 20']", BOTH), ("0033", ["+33612345678", "0033612345678"]), ("030", ["030123"]),
    ("[local:33, local:011]", ["33612345678", "0113123"]),
], ids=short)
def test_list_routes_the_numbers_that_it_means(tmp_path, numbers, dialled):
    assert routed(with_list(tmp_path, numbers)) == dialled


@pytest.mark.parametrize("numbers, message", [
    ("33", r"Write \+33 or local:33$"), ("['33']", r"Write \+33 or local:33$"),
    ("[011]", "may be a way abroad"), ("[3.3E+10]", "rounded"), ("[+33 +44]", "only digits"),
    ("0033\n        0044", "several lines"), ("local:+33", "has no plus"),
], ids=short)
def test_list_that_could_be_misread_is_refused_with_its_line(tmp_path, numbers, message):
    assert re.match(f"error: .*edge.yaml:14: ibcf.peers.numbers: .*{message}",
                    complaint(with_list(tmp_path, numbers)))


def test_last_of_a_million_rows_counts(tmp_path):
    path = with_file(tmp_path, "name,prefix\n" + "".join(
        f'"Berlin, {n}",4930{n:06}\n' for n in range(999_999)) + "France,33\n")
    assert explained(path, "core", "tel:+33612345678")["peer"] == "listed"
