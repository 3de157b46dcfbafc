"""The README's picture: calls per CPU second, as bars."""

from harness.node import Json
from cases.costs import KERNEL_DEVICES

# Each group's bars have a scale of their own.
GROUPS = {
    "VoLTE calls per CPU second": {
        "imsedge_volte": "imsedge: memif, IPsec and Rx",
        "kamailio_veth_volte": "Kamailio: veth, no IPsec or Rx"},
    "Short calls per CPU second": {
        "imsedge_memif_esp": "imsedge: memif, with IPsec",
        "imsedge_same_wire": "imsedge: veth, no IPsec",
        "kamailio_veth": "Kamailio: veth, no IPsec",
        "imsedge_memif_border": "imsedge IBCF: memif, hiding",
        "kamailio_veth_topoh": "Kamailio: veth, topoh"}}
LEFT, WIDTH, ROW = 240, 400, 30


def draw_group(title: str, rates: dict[str, float], top: int) -> list[str]:
    lines = [f'<text x="{LEFT}" y="{top + 20}" font-weight="bold">{title}</text>']
    for label, rate in rates.items():
        top += ROW
        length = round(WIDTH * rate / max(rates.values()))
        colour = "#1f6fb2" if label.startswith("imsedge") else "#999"
        lines += [f'<text x="{LEFT - 8}" y="{top + 16}" text-anchor="end">{label}</text>',
                  f'<rect x="{LEFT}" y="{top}" width="{length}" height="22" fill="{colour}"/>',
                  f'<text x="{LEFT + length + 6}" y="{top + 16}">{round(rate, -2):,.0f}</text>']
    return lines


def draw(result: Json) -> str:
    costs = {name.removesuffix("_us_per_call"): cost for name, cost in result["figures"].items()}
    if device := result["same_wire_device"]:
        costs["imsedge_same_wire"] = costs[KERNEL_DEVICES[device].name]
    lines, top = [], 4
    for title, bars in GROUPS.items():
        if rates := {label: 1e6 / costs[name] for name, label in bars.items() if name in costs}:
            lines += draw_group(title, rates, top)
            top += ROW * (len(rates) + 1) + 8
    size = f'width="{LEFT + WIDTH + 80}" height="{top}"'
    return "\n".join([f'<svg xmlns="http://www.w3.org/2000/svg" {size} font-family="sans-serif" '
                      f'font-size="14"><rect {size} fill="#fff"/>', *lines, "</svg>", ""])
