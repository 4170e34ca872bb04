"""Before format 8 a finding had no code. Those that a resume or a report must know get it from their text."""

import re
from dataclasses import replace

from hpcch.findings import Finding

_OLD_WORDS = {
    "thin_neck": r"a film or neck of '(?P<phase>.+?)' has thinned",
    "reached_top": r"'(?P<phase>.+?)' has reached the top of the box",
    "volume_correction": r"Keeping the volume of '(?P<phase>.+?)' constant",
    "pinning": r"can pin a moving contact line",
    "earlier_physics": r"this run began under an earlier release",
}


def with_code(finding: Finding) -> Finding:
    for code, words in _OLD_WORDS.items():
        if not finding.code and (match := re.search(words, finding.message)):
            return replace(finding, code=code, data=match.groupdict())
    return finding
