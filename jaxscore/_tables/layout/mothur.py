"""mothur's shared file, which stacks one table for each level of clustering."""

import dataclasses

from jaxscore._base.errors import BadFile, Phrase
from jaxscore._base.messages import listing
from jaxscore._tables.cells import Line
from jaxscore._tables.request import Request

_LEADING = 3  # the level, the sample and the number of OTUs


def is_shared(lines: list[Line]) -> bool:
    heads = [text.lower() for text in lines[0].cells[:_LEADING]] if len(lines) > 1 else []
    return len(heads) == _LEADING and heads[:2] == ["label", "group"] and heads[2].startswith("num")


def one_level(lines: list[Line], request: Request) -> tuple[list[Line], Request]:
    """The lines of the level that `rank` names, and the request that reads them."""
    header, *body = lines
    level, group, count = header.cells[:_LEADING]
    levels = list(dict.fromkeys(line.cells[0] for line in body))
    if request.rank in levels:
        body = [line for line in body if line.cells[0] == request.rank]
        request = dataclasses.replace(request, rank=None)
    elif len(levels) > 1:
        raise BadFile(
            f"This mothur file has each sample at several levels: {listing(map(repr, levels))}.",
            Phrase("choose one, as in {rank=}", rank=levels[0]),
        )
    if len(levels) > 1:  # a coarser level has fewer OTUs than the header names
        header = header._replace(cells=header.cells[: max(len(line.cells) for line in body)])
    index = group if request.index is None and group not in request.drop else request.index
    unwanted = [name for name in (level, count) if name not in request.spoken_for | {index}]
    return [header, *body], dataclasses.replace(request, index=index, drop=request.drop + unwanted)
