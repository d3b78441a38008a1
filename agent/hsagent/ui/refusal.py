"""Why a request from the page was not carried out."""


class Refusal(Exception):
    """A request that failed. `code` names the page's words, and `values` fill their placeholders.

    `detail` is the cause in English, shown small for whoever is called to help.
    """

    def __init__(self, code: str, detail: str = "", **values: int | str) -> None:
        super().__init__(detail or code)
        self.code, self.detail, self.values = code, detail, values
