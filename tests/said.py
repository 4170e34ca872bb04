"""Asking a list of findings what it holds, by code and data."""


class Said(list):
    def __contains__(self, item):
        """A search for words would find nothing, and `not in` would pass."""
        raise TypeError("use has or warns")

    def having(self, code, **data):
        return Said(
            each for each in self if each.code == code and data == {key: each.data[key] for key in data}
        )

    def has(self, code, **data):
        return bool(self.having(code, **data))

    def warns(self, code, **data):
        return code in self.having(code, **data).warnings

    def only(self, code):
        (finding,) = self.having(code)
        return finding

    @property
    def codes(self):
        return [each.code for each in self]

    @property
    def warnings(self):
        """The codes of all but the notes."""
        return [each.code for each in self if each.severity != "note"]
