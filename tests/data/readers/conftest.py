import io
import zipfile

import pytest

from chargeahead.data.readers import read_series, read_sessions
from chargeahead.models.core.schema.sources import FileSeries, FileSessions


@pytest.fixture
def saved(tmp_path):
    def save(content, name="data.csv"):
        (tmp_path / name).write_bytes(content if isinstance(content, bytes) else content.encode())
        return tmp_path / name

    return save


@pytest.fixture
def series(saved):
    """Reads the content of a file as a series of a site in Berlin."""

    def read(content, kind="power", site="Europe/Berlin", span=None, **keys):
        return read_series(FileSeries(file=saved(content), **keys), kind, site, span)

    return read


@pytest.fixture
def sessions(saved):
    def read(content, strict=False, site="Europe/Berlin", **keys):
        return read_sessions(FileSessions(file=saved(content), **keys), site, strict=strict)

    return read


@pytest.fixture
def workbook():
    """The bytes of a minimal xlsx file. A cell is text, a number, or a number in a tuple for a date."""

    def cell(reference, value):
        if isinstance(value, str):
            return f'<c r="{reference}" t="inlineStr"><is><t>{value}</t></is></c>'
        if isinstance(value, tuple):
            return f'<c r="{reference}" s="1"><v>{value[0]}</v></c>'
        return f'<c r="{reference}"><v>{value}</v></c>'

    def grid(rows):
        return "".join(
            f'<row r="{number}">{"".join(cell(f"{chr(65 + at)}{number}", value) for at, value in enumerate(row))}</row>'
            for number, row in enumerate(rows, 1)
        )

    def build(sheets, prologue=""):
        office = "http://schemas.openxmlformats.org/officeDocument/2006/relationships"
        links = "".join(
            f'<Relationship Id="{n}" Type="{office}/worksheet" Target="worksheets/{n}.xml"/>' for n in sheets
        )
        names = "".join(f'<sheet name="{name}" sheetId="{at}" r:id="{name}"/>' for at, name in enumerate(sheets, 1))
        book = f'<Relationship Id="book" Type="{office}/officeDocument" Target="xl/workbook.xml"/>'
        content = io.BytesIO()
        with zipfile.ZipFile(content, "w") as archive:
            archive.writestr("_rels/.rels", f"<Relationships>{book}</Relationships>")
            archive.writestr("xl/workbook.xml", f'<workbook xmlns:r="{office}"><sheets>{names}</sheets></workbook>')
            archive.writestr("xl/_rels/workbook.xml.rels", f"<Relationships>{links}</Relationships>")
            styles = '<styleSheet><cellXfs><xf numFmtId="0"/><xf numFmtId="22"/></cellXfs></styleSheet>'
            archive.writestr("xl/styles.xml", styles)
            for name, rows in sheets.items():
                data = rows if isinstance(rows, str) else grid(rows)
                archive.writestr(
                    f"xl/worksheets/{name}.xml", f"{prologue}<worksheet><sheetData>{data}</sheetData></worksheet>"
                )
        return content.getvalue()

    return build
