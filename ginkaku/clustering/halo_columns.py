"""The columns of haloes that samples can be chosen by."""

from ginkaku.base.settings import unknown

STORED_RANKINGS = ("M200m", "M_vir", "vmax")  # columns of a halo catalogue; other masses come from its profiles

PROPERTIES = {  # that a sample can be chosen by, under the product that has them
    "halos": "x y z vx vy vz vmax v_rms r_vmax M_vir R_vir M200m R200m M200m_raw M200m_bound central_200m "
    "host_id members",
    "halo_properties": "particles r_s concentration r_s_klypin r_half Jx Jy Jz spin spin_bullock x_off v_off T_over_U",
    "halo_histories": "M_peak vmax_peak z_peak z_half z_found z_first_infall z_infall z_major_merger accretion_rate "
    "major_merger_rate merger_rate",
}
SOURCE_OF = {name: source for source, names in PROPERTIES.items() for name in names.split()}
FURTHER_SOURCES = ("halo_properties", "halo_histories")


def check_property(name: str) -> str:
    if name not in SOURCE_OF:
        raise ValueError(unknown("property", name, SOURCE_OF))
    return name
