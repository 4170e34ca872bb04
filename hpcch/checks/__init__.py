"""Every reason to doubt a case or a run."""
