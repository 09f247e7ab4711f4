"""What the web's tests share."""

from sgwmon.simulation.scenario import InjectedComb, Scenario

AUTHORIZED = {"Authorization": "Bearer t"}
COMBED, COMBED_SECONDS = Scenario(omega=2e-6, combs=(InjectedComb(1, 0.5, 0.002),)), 610
REASONS = ("<script>alert(1)</script><img src=x>", "=1+1", 'a, b # "c"\n20, 400, d', "12 Hz", "Ω at 41\u2028Hz", "#")
"""Each would be something other than text to a page, a spreadsheet or a reader of notch lists."""


def get(http, path, **query):
    return http.get(f"/api/v1/{path}", params=query).raise_for_status().json()
