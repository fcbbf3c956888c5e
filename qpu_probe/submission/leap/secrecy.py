"""Keeps API tokens out of messages, and out of Ocean's own debug log."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager

_tokens: set[str] = set()


def hide_token(text: str) -> str:
    for token in tuple(_tokens):
        text = text.replace(token, "***")
    return text


def keep_secret(token: str) -> None:
    _tokens.update({token, repr(token)[1:-1]} - {""})
    for logger in _ocean_loggers():
        logger.addFilter(_hide_in_record)


@contextmanager
def ocean_log_muted() -> Iterator[None]:
    """For reading the configuration, when the token is not yet known."""

    def drop(record: logging.LogRecord) -> bool:
        return False

    loggers = _ocean_loggers()
    for logger in loggers:
        logger.addFilter(drop)
    try:
        yield
    finally:
        for logger in loggers:
            logger.removeFilter(drop)


def _ocean_loggers() -> list[logging.Logger]:
    names = list(logging.root.manager.loggerDict)
    return [logging.getLogger(name) for name in names if name.startswith("dwave.cloud")]


def _hide_in_record(record: logging.LogRecord) -> bool:
    record.msg, record.args = hide_token(record.getMessage()), None
    return True
