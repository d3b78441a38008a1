"""The short code on a person's slip, by which a clinician finds their exam."""

import hashlib
import unicodedata

# No two of these look alike on worn paper: there is no 0, O or Q; 1, I or L; 2 or Z; 5 or S...
ALPHABET = "34679ACDEFHJKMNPRTWXY"
_LENGTH = 8
_MISREAD = str.maketrans("GV", "6Y")


def code_for(exam_id: str) -> str:
    """A code such as ACD4-7HJK. It follows from the exam's ID and says nothing of the person."""
    number = int.from_bytes(hashlib.sha256(exam_id.encode()).digest())
    code = ""
    for _ in range(_LENGTH):
        number, digit = divmod(number, len(ALPHABET))
        code += ALPHABET[digit]
    return f"{code[:4]}-{code[4:]}"


def searchable(text: str) -> str:
    """One spelling for a code as it is printed, typed or scanned."""
    plain = unicodedata.normalize("NFKC", text).upper().translate(_MISREAD)
    return "".join(character for character in plain if character.isalnum())
