import dataclasses
import datetime
import decimal
import math
from decimal import Decimal

import pytest

from emulator.core.requests import Modify, NewOrder
from emulator.core.steps import SetQuote
from emulator.drill.shapes import fields_of
from emulator.testing import Fill, InputError, arguments, open_market


@pytest.mark.parametrize(
    ("given", "exact"),
    [
        ("10.10", "10.10"),
        (Decimal("1E+1"), "10.00"),
        (10, "10.00"),
        (10.1, "10.10"),
        (10.01 + 0.01, "10.02"),
        (0.6013, "0.6013"),
    ],
)
async def test_a_price_of_any_type_is_read_back_exactly(given, exact):
    async with open_market(symbols=["ABCD"]) as market:
        order = await market.order(side="buy", size=100, price=given)
        with decimal.localcontext(prec=2):
            prices = [
                market.order_state(order).working_price,
                market.symbol_state().bid,
                market.events("accepted")[0].price,
                market.events("posted")[0].fields["display_price"],
            ]
    assert list(map(repr, prices)) == [f"Decimal('{exact}')"] * 4


@pytest.mark.parametrize("price", [1 / 3, math.nan, math.inf, True, Decimal("1.0000001"), "ten"])
async def test_what_is_no_price_is_refused_not_rounded(price):
    async with open_market() as market:
        with pytest.raises(InputError, match="is not a price"):
            await market.order(side="buy", size=100, price=price)


async def test_steps_states_and_conduct():
    async with open_market(sessions=["algo", "street"], start=datetime.time(11)) as market:
        await market.quote(bid=9.98, ask=10.02)
        await market.trade(price=10)
        await market.order(id="b1", side="buy", size=300, price=10, route="pac")
        await market.modify("b1", size=400)
        await market.order(session="street", side="sell", size=100, price=10)
        await market.halt()
        await market.interest(side="sell", size=200, price=10)
        await market.wait(datetime.timedelta(minutes=5))
        assert market.symbol_state("abcd").halted and market.now.startswith("11:05:00.000")
        await market.resume()
        await market.at("11:10")
        await market.cancel("b1")
        await market.fault("reject")
        refused = await market.order(side="buy", size=1, price=10)
        state, conduct = market.order_state("b1"), market.conduct()
        assert state.fills == [Fill(100, Decimal(10)), Fill(200, Decimal(10), "nasdaq")]
        assert (state.status, state.reason, state.refused) == ("cancelled", "user", None)
        assert market.order_state(refused).reason == "forced"
        assert (conduct.position, conduct.fees) == ({"ABCD": 300}, Decimal("0.265"))
        assert conduct.halt_reaction_ns == math.inf
        assert market.conduct("street").halt_reaction_ns is None
        with pytest.raises(dataclasses.FrozenInstanceError):
            state.filled = 0


async def test_a_failure_carries_the_timeline_its_reasons_and_the_seed():
    with pytest.raises(AssertionError) as caught:
        async with open_market(seed=42) as market:
            await market.order(id="b1", side="buy", size=100, price="10.001")
            market.expect(order="b1", status="open")
    assert str(caught.value).startswith("order b1: status: expected open, actual rejected")
    (note,) = caught.value.__notes__
    assert "seed 42" in note and "[invalid_price, " in note


async def test_misuse_is_named(tmp_path):
    file = tmp_path / "two.yaml"
    file.write_text("name: one\nsymbols: [A]\n---\nname: two\nsymbols: [B]\nsteps: [wait: 1h]")
    async with open_market() as market:
        with pytest.raises(InputError, match="name exactly one of its drills; known: one, two"):
            await market.play(file)
        await market.play(file, "two")
        with pytest.raises(InputError, match="in the past"):
            await market.at("10:30")
        with pytest.raises(InputError, match="before the first step"):
            market.setup(seed=2)
        with pytest.raises(InputError, match="did you mean 'price'"):
            await market.order(side="buy", size=1, prise=1)
        with pytest.raises(InputError, match="no order with id 'b9'"):
            market.order_state("b9")
    with pytest.raises(RuntimeError, match="only inside"):
        await market.wait("1s")


@pytest.mark.parametrize(
    ("typed", "struct"),
    [
        (arguments.OrderFields, NewOrder),
        (arguments.ModifyFields, Modify),
        (arguments.QuoteFields, SetQuote),
    ],
)
def test_typed_arguments_are_fields_of_the_drill_step(typed, struct):
    assert typed.__annotations__.keys() <= fields_of(struct).keys()
