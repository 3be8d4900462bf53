"""Open-PSA files as people save them, and the XML that is refused."""

import re
from pathlib import Path

import pytest

import npi_fast as npi
from npi_fast.files.reading.open_psa.model import is_open_psa
from tests.files.open_psa import (
    event,
    failure,
    gate,
    model,
    parameter,
    read,
    read_files,
    read_paths,
    refused,
    tag,
)

CLEAN = model(gate("top", "Kühler€"), event("Kühler€", 0.25))
EXPECTED = {"Kühler€": npi.Known(failure=0.25)}
SCHEMA = 'xmlns:xsi="http://www.w3.org/2001/XMLSchema-instance" xsi:schemaLocation="urn:x mef.xsd"'
REMARKS = (
    '<label>a &amp; <![CDATA[<b>]]></label><attributes><attribute name="a" value="b"/></attributes>'
)


@pytest.fixture(autouse=True)
def scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def declared(encoding, text=CLEAN):
    return f'<?xml version="1.0" encoding="{encoding}"?>\n{text}'


SAVED = {
    **{
        f"{name} marked": ("\ufeff" + declared("UTF-8")).encode(name)
        for name in ("utf-8", "utf-16-le", "utf-16-be", "utf-32-le", "utf-32-be")
    },
    **{name: declared(name).encode(name) for name in ("cp1252", "iso-8859-15", "gb18030")},
    "utf-16 unmarked": declared("UTF-16").encode("utf-16-be"),
    "utf-16 only in name": declared("UTF-16"),
    "mark against declaration": declared("cp1252").encode("utf-8-sig"),
    "crlf": CLEAN.replace("\n", "\r\n") + "\x1a",
    "blank lines first": "\n\n  " + declared("UTF-8"),
    "doctype": '<!DOCTYPE opsa-mef SYSTEM "absent.dtd">' + CLEAN,
    "plain entity": '<!DOCTYPE opsa-mef [<!ENTITY q "0.25">]>' + CLEAN.replace("0.25", "&q;"),
    "comments": "<!-- a --><?style x?>" + CLEAN.replace("\n", "<!-- <or> -->\n\xa0"),
    "namespace": CLEAN.replace("<opsa-mef", f'<opsa-mef xmlns="urn:x" {SCHEMA}'),
    "prefix": re.sub("<(/?)", r"<\1m:", CLEAN).replace("mef>", 'mef xmlns:m="urn:x">', 1),
    "remarks": re.sub("(<(?:define|opsa)[^>]*>)", rf"\1{REMARKS}", CLEAN),
    "padded": re.sub('"(.*?)"', r"' \1 '", CLEAN),
}


@pytest.mark.parametrize("way", SAVED)
def test_as_people_save_them(way):
    assert read_files(SAVED[way])[1] == EXPECTED
    assert is_open_psa(Path("a.xml").rename("model"))


def test_a_code_page_that_is_not_declared():
    content = declared("UTF-8").encode("cp1252")
    with pytest.warns(UnicodeWarning, match="read as cp1252"):
        assert read_files(content)[1] == EXPECTED
    assert read_files(declared("latin-1").encode("cp858"), encoding="cp858")[1] == EXPECTED


def test_recognising_a_model():
    Path("system").write_text("[types]\n")
    assert is_open_psa(Path("absent.XML"))
    assert not any(is_open_psa(Path(name)) for name in ("system", "absent", "."))


@pytest.mark.parametrize("ending", ["\n", "\r\n", "\r"])
def test_lines_are_those_of_the_file(ending):
    text = '\n\n<?xml version="1.0"\n?>\n' + model(gate("top", "ghost"))
    with refused("'ghost'", line=6):
        read_files(text.replace("\n", ending))


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (
            tag("define-event-tree", gate("g", "a")),
            "<define-gate> does not belong in <define-event",
        ),
        (tag("define-rule", tag("define-substitution")), "<define-substitution> does not belong"),
        (tag("set-house-event", name="h"), "unknown element <set-house-event>"),
        (tag("define-substitution"), "<define-substitution> is not supported"),
        (tag("define-alignment", name="x"), "<define-alignment> 'x' is not supported"),
        (event("b", tag("extern-function", name="f")), "<extern-function> 'f' is not supported"),
        (tag("include", file="b.xml"), "<include> 'b.xml' is not supported"),
        (tag("xi:include", href="b.xml"), "<xi:include> is not supported"),
        (gate("g", tag("AND", "a")), "unknown element <AND>; did you mean 'and'?"),
        (gate("g", tag("other:or", "a")), "unknown element <other:or>"),
        (event("b", rol="private"), "unknown attribute 'rol'; did you mean 'role'?"),
        (gate("g", tag("atleast", "a")), "<atleast> lacks the attribute 'min'"),
        ('<define-basic-event name="b">0.1\n\n</define-basic-event>', "stray text '0.1'"),
        (event("b", 0.1, 0.2), "<define-basic-event> 'b' holds 2 elements"),
        (event("b", tag("label", 0.1)), "<float> does not belong in <label>"),
        (event("b", tag("attributes", 0.1)), "<float> does not belong in <attributes>"),
        ('<define-gate name="g"><or></define-gate>', "not valid XML: mismatched tag, in the <or>"),
    ],
    ids=lambda text: text[:40],
)
def test_nothing_is_skipped(text, words):
    with refused(words, line=4):
        read(gate("top", "a"), event("a", 0.1), text)


FIRE = """
<define-initiating-event name="spark" event-tree="fire"><label>In the hall</label></define-initiating-event>
<define-event-tree name="fire">
  <define-functional-event name="sprinkler"/>
  <define-sequence name="loss"><rule name="count"/></define-sequence>
  <initial-state><fork functional-event="sprinkler">
    <path state="works"/>
    <path state="fails"><collect-formula><gate name="top"/></collect-formula><sequence name="loss"/></path>
  </fork></initial-state>
</define-event-tree>
<define-rule name="count"><collect-expression><parameter name="share"/></collect-expression></define-rule>
<define-consequence name="c"><initiating-event name="spark"/><sequence name="loss"/></define-consequence>
"""
AFTER_A_SPARK = tag("ite", tag("test-initiating-event", name="spark"), 0.5, 0.1)


@pytest.mark.parametrize(
    "files",
    [
        [CLEAN.replace("<opsa-mef>", "<opsa-mef>" + FIRE)],
        [CLEAN.replace("</define-fault-tree>", FIRE + "</define-fault-tree>")],
        [tag("opsa-mef", FIRE), CLEAN, tag("opsa-mef", tag("define-consequence-group", name="g"))],
        [tag("opsa-mef", FIRE, tag("model-data", event("other", AFTER_A_SPARK))), CLEAN],
    ],
)
def test_event_trees_are_left_out_with_one_warning(files):
    with pytest.warns(npi.NPIWarning, match=r"event trees of a\.xml.* left out$") as heard:
        assert read_files(*files)[1] == EXPECTED
    assert len(heard) == 1


def test_what_an_event_tree_sets_is_named():
    changes = tag("set-house-event", tag("constant", value="true"), name="on")
    rule = tag("define-rule", tag("block", changes, tag("set-parameter", 0.5, name="q")), name="r")
    house = tag("define-house-event", name="on")
    with pytest.warns(npi.NPIWarning, match="they set 'on', 'q', but the values as defined"):
        assert failure(gate("top", tag("or", "a", "on")), event("a", 0.25), house, rule) == 0.25


@pytest.mark.parametrize(
    "expression", [AFTER_A_SPARK, tag("test-functional-event", name="spark", state="fails")]
)
def test_a_value_under_the_top_cannot_depend_on_a_sequence(expression):
    with refused("'spark' in the parameter 'q' depends on an event tree", line=4):
        read(gate("top", "a"), event("a", parameter("q")), parameter("q", expression), FIRE)


@pytest.mark.parametrize(
    ("content", "words"),
    [
        ("\n", "a.xml is empty"),
        ("<html/>", "starts with <opsa-mef>, not <html>"),
        (CLEAN[:-12], "not valid XML: no element found, in the <opsa-mef> of line 1"),
        (CLEAN * 2, "junk after document element"),
        (declared("martian"), "the unknown encoding 'martian'"),
        ('<!DOCTYPE x SYSTEM "x.dtd">' + CLEAN.replace("0.25", "0.&q;5"), "undefined entity"),
        ('<!DOCTYPE x [<!ENTITY q SYSTEM "b.xml">]>' + CLEAN, "the external entity 'q'"),
        ('<!DOCTYPE x [<!ENTITY a "1"><!ENTITY b "&a;&a;">]>' + CLEAN, "'b' is not plain text"),
        (f'<!DOCTYPE x [<!ENTITY a "{"1" * 9000}">]><x>{"&a;" * 9000}</x>', "expand too far"),
    ],
    ids=lambda text: text[:40],
)
def test_bad_files(content, words):
    with refused(words):
        read_files(content)


def test_a_file_past_the_limit_or_given_twice():
    with Path("large.xml").open("wb") as file:
        file.truncate(2**26 + 1)
    with refused("limit of 64 MiB", kind=npi.TooLargeError):
        read_paths(Path("large.xml"))
    with refused("given twice"):
        read_paths(Path("large.xml"), Path("large.xml").absolute())
