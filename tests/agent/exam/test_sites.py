import pytest

from hsagent.exam.sites import lay_out, site_named
from hsagent.rules.protocols import NINE_SITES, VALVE_SITES

NAMES = {
    "aortic": ["2530_AV", "50782_AV_2", "AR_016_sit_Aor", "Aortic 1", "mitral_stenosis_AV", "AV1"],
    "pulmonary": ["2530_PV", "N_089_sup_Pul", "F_LDM_LUSB", "pulmonic"],
    "tricuspid": ["2530_TV", "MD_001_sup_Tri", "anaTricuspid"],
    "mitral": ["2530_MV", "MR_002_sup_Mit", "mitral", "aortic-regurgitation.apex"],
    "left_border_4": ["p7-left-border-4"],
    None: [
        "a0001",
        "david",
        "trial_3",
        "smith",
        "AV_or_MV",
        "mitral valve prolapse",
        "9_Phc",
        "wav",
    ],
}


@pytest.mark.parametrize(
    ("name", "site"), [(n, site) for site, some in NAMES.items() for n in some]
)
def test_a_site_is_taken_from_a_name_only_where_it_is_plain(name, site):
    assert site_named(name) == site


@pytest.mark.parametrize(
    ("named", "protocol", "sites"),
    [
        ([None] * 4, "valves", VALVE_SITES),
        ([None, "aortic", None], "valves", ("pulmonary", "aortic", "tricuspid")),
        (VALVE_SITES * 2, "valves", VALVE_SITES * 2),
        ([None, *VALVE_SITES], "custom", ("extra_1", *VALVE_SITES)),
        ([None] * 9, "nine_sites", NINE_SITES),
        (["sternum_3", None], "nine_sites", NINE_SITES[:2]),
    ],
)
def test_the_rest_follow_the_protocols_order(named, protocol, sites):
    plan, laid_out = lay_out(named)
    assert (plan.name, tuple(laid_out)) == (protocol, sites)
    assert set(laid_out) <= set(plan.sites)
