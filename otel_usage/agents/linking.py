"""Finds the earlier answer that a request goes on from. When in doubt, it finds none."""

import itertools
from collections.abc import Callable, Hashable, Sequence
from typing import NamedTuple

from otel_usage.agents.answers import Answers, Given
from otel_usage.agents.who import Who
from otel_usage.dialects._json import as_text
from otel_usage.dialects.facts import Answer, digest
from otel_usage.dialects.history import History, Turn

_ANSWERS_TRIED = 12
_IDS_MARKED = 4
_DISTINCT_BYTES = 64
"""A shorter answer, such as "Done.", is recognised only after the same question."""
_DISTINCT_ID = 12
"""Some servers number their tool calls: `call_0`."""


_SAMPLED = 2048


def _question_digest(text: str) -> bytes:
    """A question only tells alike answers apart, so a long one is known by its ends and length."""
    if len(text) > 4 * _SAMPLED:
        text = text.strip()
        text = f"{text[:_SAMPLED]}{len(text)}{text[-_SAMPLED:]}"
    return digest(text) or b""


def context_of(history: History, start: int = 0) -> tuple[bytes | None, bytes | None]:
    """Digests of the nearest question from turn `start` back, and of the answer before it."""
    found = history.question(start)
    if found is None:
        return None, None
    previous = history.plain_answer(found[0])
    return _question_digest(found[1].text), previous and digest(previous.text)


def marks_of(answer: Answer, question: bytes | None) -> list[Hashable]:
    """What a later request may know an answer by."""
    marks: list[Hashable] = []
    if asked := answer.tools and answer.asked:
        marks += [("tool", tool.id) for tool in asked[:_IDS_MARKED] if tool.id]
        # Ollama's SDK drops the ids, and other clients invent their own.
        names = tuple(tool.name for tool in asked)
        marks += [names, (names, question)]
    if text := answer.text.digest:
        marks += [text, (text, question)]
    return list(dict.fromkeys(marks)) if asked else marks


class Link(NamedTuple):
    given: Given
    is_newest: bool
    """It is the last answer in the history, so any tool results are for it."""


class Search:
    def __init__(self, answers: Answers, history: History, who: Who, actor: int) -> None:
        self._answers = answers
        self._history = history
        self._who = who
        self._actor = actor

    def link(self, chained: Hashable | None) -> Link | None:
        history = self._history
        found = self._by_ids(
            [result.id for result in history.results], history.last_answer_at, True
        )
        if not found[0] and chained is not None:
            found = self._answers.find(chained, self._is_same_user, newest=True)
        if not found[0] and history.last_answer is not None:
            found = self._by_turn(history.last_answer_at, history.last_answer, True)
        candidates, is_all = found
        if history.results and (len(candidates) > 1 or not is_all):
            candidates, is_all = self._by_loop(candidates, is_all)
        if is_all and _in_one_session(candidates):
            return Link(candidates[-1], True)
        return self._by_earlier_answers(candidates if is_all else [])

    def _by_loop(self, candidates: list[Given], is_all: bool) -> tuple[list[Given], bool]:
        """Tell alike tool requests apart by their arguments, or by who waits for them."""
        if last := self._history.last_answer:
            sent = [digest(as_text(each.arguments)) for each in last.asked]
            candidates = [
                g for g in candidates if [r.digest for r in g.requests] == sent
            ] or candidates
        ours = [g for g in candidates if g.actor == self._actor and not g.is_continued]
        return (ours, True) if len(ours) == 1 else (candidates, is_all)

    def _by_earlier_answers(self, possible: list[Given]) -> Link | None:
        """The last answer is unknown, or several got it. Those before it may settle the matter."""
        turns = self._history.turns(self._history.last_answer_at + 1)
        answers = ((index, turn) for index, turn in turns if turn.is_answer)
        is_newest = bool(possible)
        for index, turn in itertools.islice(answers, _ANSWERS_TRIED):
            found, is_all = self._by_turn(index, turn, False)
            if found and is_all:
                sessions = {given.run.session.id for given in found}
                possible = (
                    [g for g in possible if g.run.session.id in sessions] if possible else found
                )
                if not possible:
                    return None
                if _in_one_session(possible):
                    return Link(possible[-1], is_newest)
        return None

    def _by_ids(
        self, ids: Sequence[str | None], index: int, newest: bool
    ) -> tuple[list[Given], bool]:
        for call_id in ids:
            if call_id and self._answers.has(mark := ("tool", call_id)):
                found = self._answers.find(mark, self._is_same_user, newest=newest)
                if len(call_id) >= _DISTINCT_ID and len(found[0]) <= 1:
                    return found
                return self._answers.find(
                    mark, self._fits(*context_of(self._history, index)), newest=newest
                )
        return [], True

    def _by_turn(self, index: int, turn: Turn, newest: bool) -> tuple[list[Given], bool]:
        found = self._by_ids([asked.id for asked in turn.asked], index, newest)
        mark = tuple(asked.name for asked in turn.asked) or digest(turn.text)
        if found[0] or not self._answers.has(mark):
            return found
        question, previous = context_of(self._history, index)
        fits = self._fits(None, previous)
        if turn.asked:
            ids, anywhere = {asked.id for asked in turn.asked} - {None}, fits

            def fits(given: Given) -> bool:
                # An id that we never saw, where we did see one, is another answer's.
                return anywhere(given) and not (ids and given.requests and given.requests[0].id)

        if self._answers.has((mark, question)):
            return self._answers.find((mark, question), fits, newest=newest)
        # The app may have trimmed the question away, or sent it with documents the first time.
        if question is None or turn.asked or len(turn.text) >= _DISTINCT_BYTES:
            return self._answers.find(mark, fits, newest=newest)
        return [], True

    def _is_same_user(self, given: Given) -> bool:
        return self._who.may_be(given.run.who)

    def _fits(self, question: bytes | None, previous: bytes | None) -> Callable[[Given], bool]:
        """Whether an answer followed this question and this answer. None fits any."""
        earlier, _ = self._answers.find(previous, self._is_same_user, newest=False)
        sessions = {given.run.session.id for given in earlier}

        def fits(given: Given) -> bool:
            return (
                self._is_same_user(given)
                and question in (None, given.question)
                and (previous in (None, given.previous) or given.run.session.id in sessions)
            )

        return fits


def _in_one_session(candidates: list[Given]) -> bool:
    return len({given.run.session.id for given in candidates}) == 1
