"""What the four agents share: their task, their own tools and the shape of their last answer."""

import os
import sys
from pathlib import Path

from pydantic import BaseModel

MODEL = os.environ.get("MODEL", "gpt-5-mini")
SERVER = {"command": sys.executable, "args": [str(Path(__file__).with_name("weather_server.py"))]}
QUESTIONS = ["What are the time and the forecast in Oslo?", "Book me a seat."]
LAST_QUESTION = "Sum up the plan."
OTHER_USERS_QUESTION = "What is the time in Lima?"


class Plan(BaseModel):
    city: str


class SoldOutError(Exception):
    pass


def get_time(city: str) -> str:
    """The time in a city."""
    return f"Noon in {city}"


def book_seat(city: str) -> str:
    """Book a seat to a city."""
    raise SoldOutError(f"no seats to {city}")
