"""The error for stored draws that are missing or fail their checksum."""

from streamrelabel.errors import ServiceError


class DamagedDraws(ServiceError):
    """`count` successive draws of a run cannot be read. `what` names them, without the remedy."""

    def __init__(self, what: str, count: int) -> None:
        super().__init__(f"{what}. `streamrelabel export --skip-damaged` writes the rest")
        self.what, self.count = what, count
