import pandas as pd

import lcbn_graph as lg
from lcbn_graph.app.growth.class_view import class_view
from lcbn_graph.growth.scoring import followed_by


def test_the_class_view_over_time_finds_and_sorts(visit):
    first = lg.LCBN.dina(lg.linear_hierarchy(["<b>add</b>"]), [[1]] * 3)
    model = lg.GrowthModel.build(first, 2, learn=0.4, lose=0.2)
    scores = {("Ann", 1): 1, ("Bob", 1): 0, ("Bob", 2): 1, ("Cy", 1): 1, ("Cy", 2): 0}
    rows = pd.DataFrame(dict.fromkeys(first.q.index, pd.Series(scores)))
    page = visit(class_view(model, followed_by(model, rows), "", []))
    names = page.locator("tbody tr:visible bdi")
    for order in (["Bob", "Ann", "Cy"], ["Cy", "Ann", "Bob"]):
        page.get_by_role("button", name="<b>add</b>").click()
        assert names.all_inner_texts() == order
    page.get_by_label("Find a student").fill("an")
    assert names.all_inner_texts() == ["Ann"]
    # She came only once, so no change is claimed.
    assert page.locator("tbody tr:visible td").first.inner_text() == "1.0 → 1.0"
