"""A reason to doubt a case or a run, or a note of what was done to it."""

import json
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, Literal, Self

# The codes of each kind. Scripts and stored runs hold them, so a code never changes its meaning.
_CODES = {
    "angle": """angle_missed angle_not_measured angle_out_of_range angle_too_high angle_too_low
        crystal_wetting grooves_stay_closed line_tension thin_lens wetted_junctions""",
    "clearance": "near_image near_underside reached_top",
    "energy": "energy_rise",
    "file": """all_inside assumed_slice_spacing blunt_tip channel_read cropped dead_pixels decimal_mark
        doubtful_channel edges_blended edges_kept edges_match edges_mirrored empty_cells empty_columns
        empty_paths filled_pixels first_image flipped header_factor labels layers_read levelled lone_snapshot
        masked_dead_pixels masked_pixels middle_line negative_thickness oblong_pixels open_mesh other_height
        other_walls pixels points_on_line profile_rebuilt rising_labels roughness scan_cut scan_fault
        scan_repeated scattered_points sides_swapped snapshot_taken square_corners stopped_scan
        stretched_pixels taken_for_slices tilted_scan title_line unit_overruled unit_scaled unit_titles
        unknown_voxels unread_header values_converted voxel_of_grid voxels y_down y_unknown y_up
        banner edge_doubt no_two_classes picture_size scale_bar scale_overruled scale_read scale_unused
        size_with_banner threshold""",
    "geometry": """absent_phase beyond_height cliff cut_at_wall field_out_of_range jump_at_wall
        layer_at_top longer_than_box no_contact no_vapor only_image_inside overlap overlaps_itself
        patch_off_surface placed
        nothing_covered scan_beyond_run shallow_patch shape_outside sunk_into_solid twin_wall voids
        walls_not_moved""",
    "grains": """boundaries_held boundary_activation boundary_on_wall few_grains fit_random_grains
        fit_scales_boundaries grains_dropped grains_share_orientation grains_summary label_is_lines
        lone_pixels many_substeps map_extended regions_numbered seeds_outside seeds_without_cell
        zero_is_gap zero_is_grain""",
    "progress": "event_not_reached failed settled unfinished unstable_rest",
    "resolution": """coarsened drop_vanished epsilon_below_spacing errors_left_out event_elsewhere
        event_not_converged events_differ fine_lines fine_pixels fine_relief invisible_film near_event
        not_converged not_measured overshoot pinning rough_height_map rough_snapshots small_drops small_grains
        steep_field still_mixed study_coarsened thin_gap thin_junctions thin_ligaments thin_on_sharp_solid
        thin_part thin_phase thin_sharp_solid thin_solid topology_differs""",
    "resources": """forked_process low_disk low_memory small_grid study_too_large threads_capped
        too_many_threads""",
    "resume": """damaged_checkpoint earlier_physics missing_times set_aside started_again study_replaced
        tolerance_changed""",
    "settings": """anneal_cut_short anneal_ends_early anneal_summary anneal_too_cold coefficients_differ
        convex_hull crystal_coefficient crystal_is_matrix crystal_under_m diffusivity_scale
        duration_beyond_anneal energy_scale facet_outside_section facet_rounded_away height_off_faces
        implied_c_over_a implied_cubic implied_hexagonal isotropic_section level_solid long_step
        low_mobility_floor material_coefficient missing_facet rounded_energy slow_layers slow_points
        sparse_snapshots term_changed tilted_plane turn_at_bound unseen_diffusivity""",
    "thinning": "thin_neck",
    "volume": "past_volume_correction volume_correction volume_drift",
    "other": """fit_at_end fit_at_start fit_uncertain fit_undetermined fits_disagree no_fit outline_only
        picture_failed picture_kept""",
}
KINDS = {code: kind for kind, codes in _CODES.items() for code in codes.split()}
Severity = Literal["note", "warning", "error"]
_NOTE = "Note: "


@dataclass(frozen=True)
class Finding:
    """`message` says what was found, and `cure` what to do about it. A note may have no cure.

    `str()` gives both, as in `Run.warnings`. For a program, `code` names what was found, and `data` holds its
    numbers and names. These two take no part in equality, since runs before format 8 did not store them.
    """

    kind: str
    message: str
    cure: str = ""
    severity: Severity = "warning"
    code: str = field(default="", compare=False, kw_only=True)
    data: dict[str, Any] = field(default_factory=dict, compare=False, kw_only=True)

    def __str__(self) -> str:
        text = f"{self.message}. {self.cure}" if self.cure else self.message
        return _NOTE + text if self.severity == "note" else text

    @classmethod
    def from_stored(cls, stored: str | dict[str, Any]) -> Self:
        """Before format 4, only the text was kept."""
        if not isinstance(stored, str):
            return cls(**stored)
        return cls("other", stored.removeprefix(_NOTE), "", "note" if stored.startswith(_NOTE) else "warning")


class Fact:
    """What was found, before it is put in words. The finding then joins any `notes`, and is returned.

    In `data`, `suggested` is the value that the cure names.
    """

    def __init__(self, code: str, notes: list[Finding] | None = None, /, **data: Any) -> None:
        self._code, self._notes = code, [] if notes is None else notes
        # As it will come back from a stored run: plain types, and None for what is not finite.
        text = json.dumps(data, default=lambda numpy_value: numpy_value.tolist())
        self._data = json.loads(text, parse_constant=lambda _: None)

    def _worded(self, severity: Severity, message: str, cure: str) -> Finding:
        finding = Finding(KINDS[self._code], message, cure, severity, code=self._code, data=self._data)
        self._notes.append(finding)
        return finding

    def note(self, message: str, cure: str = "") -> Finding:
        return self._worded("note", message, cure)

    def warning(self, message: str, cure: str = "") -> Finding:
        return self._worded("warning", message, cure)

    def error(self, message: str, cure: str) -> Finding:
        return self._worded("error", message, cure)


def summary_rows(findings: Sequence[Finding]) -> dict[str, str]:
    """For a notebook's table. Notes are left out."""
    warnings = [str(finding) for finding in findings if finding.severity != "note"]
    return {f"Warning {number}": text for number, text in enumerate(warnings, 1)}
