import dataclasses
import doctest

from streamrelabel.options import OPTIONS, Options


def test_the_snippets_print_what_the_page_shows(pytestconfig):
    results = doctest.testfile(str(pytestconfig.rootpath / "docs/models.md"), False, encoding="utf-8")
    assert results.attempted > 20
    assert not results.failed


def test_the_page_describes_every_option(pytestconfig):
    page = (pytestconfig.rootpath / "docs/models.md").read_text(encoding="utf-8")
    names = {field.name for field in dataclasses.fields(Options)} & OPTIONS.keys()  # the rest have no keyword
    assert [name for name in names if f"`{name}" not in page] == []
