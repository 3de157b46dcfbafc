"""The README's picture: calls per CPU second, as bars."""

from harness.node import Json

BARS = {"imsedge_memif_esp": "imsedge: memif, with IPsec",
        "imsedge_veth": "imsedge: veth, no IPsec",
        "kamailio_veth": "Kamailio: veth, no IPsec",
        "imsedge_memif_border": "imsedge IBCF: memif, hiding",
        "kamailio_veth_topoh": "Kamailio: veth, topoh"}
LEFT, WIDTH, ROW = 230, 400, 30


def draw(result: Json) -> str:
    rates = {label: 1e6 / cost for name, label in BARS.items()
             if (cost := result["figures"].get(f"{name}_us_per_call"))}
    size = f'width="{LEFT + WIDTH + 80}" height="{ROW * len(rates) + 50}"'
    lines = [f'<svg xmlns="http://www.w3.org/2000/svg" {size} font-family="sans-serif" '
             f'font-size="14"><rect {size} fill="#fff"/>',
             f'<text x="{LEFT}" y="22" font-weight="bold">Calls per CPU second</text>']
    for row, (label, rate) in enumerate(rates.items()):
        top, length = 36 + ROW * row, round(WIDTH * rate / max(rates.values()))
        colour = "#1f6fb2" if label.startswith("imsedge") else "#999"
        lines += [f'<text x="{LEFT - 8}" y="{top + 16}" text-anchor="end">{label}</text>',
                  f'<rect x="{LEFT}" y="{top}" width="{length}" height="22" fill="{colour}"/>',
                  f'<text x="{LEFT + length + 6}" y="{top + 16}">{round(rate, -2):,.0f}</text>']
    return "\n".join([*lines, "</svg>", ""])
