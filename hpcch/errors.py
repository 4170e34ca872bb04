"""The failures that a user is meant to read. Anything else is a bug and keeps its traceback."""


class HpcchError(Exception):
    """A failure whose message names the cause and the cure."""

    exit_code = 1


class InputError(HpcchError):
    """The case, a file that it names, or the way the job was launched cannot be used."""

    exit_code = 2


class RunError(HpcchError):
    """A run could not go on. Its folder holds the last good state."""


class Breakdown(RunError):
    """The solution diverged in the step after this time and number."""

    def __init__(self, time: float, step: int, cure: str) -> None:
        super().__init__(time, step, cure)
        self.cure = cure
        self.cause = (
            f"the solution diverged or turned non-finite after t = {time:g} (step {step}), and the last good "
            "state is kept"
        )

    def __str__(self) -> str:
        return f"{self.cause}. {self.cure}"
