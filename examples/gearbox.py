"""A pair of spur gears, from a catalogue to one chosen design. Needs pandas and matplotlib."""

import jax
import jax.numpy as jnp

import jaxcop

jax.config.update("jax_enable_x64", True)

# The price of a kilogram, and the allowed stresses in MPa.
STEELS = [
    {"price": 2.0, "bending": 180.0, "contact": 600.0},
    {"price": 4.5, "bending": 280.0, "contact": 850.0},
    {"price": 14.0, "bending": 430.0, "contact": 1400.0},
]
space = {
    "module": jaxcop.Choice([1.5, 2, 2.5, 3, 4, 5, 6]),  # In mm, as are all lengths.
    "teeth": jaxcop.Integer(17, 45),
    "width": jaxcop.Real(10, 120),
    "steel": jaxcop.Choice(STEELS, ordered=False),
}


def gears(x, torque, ratio):
    """Return the mass and the friction loss, and each load as a share of its limit, less 1."""
    module, teeth, width, steel = x["module"], x["teeth"], x["width"], x["steel"]
    diameter = module * teeth
    force = 1.4 * 2000 * torque / diameter
    mass = 7.85e-6 * jnp.pi / 4 * width * diameter**2 * (1 + 0.6 * ratio**2)
    bending = force / (width * module * (0.484 - 2.87 / teeth))
    contact = 475 * jnp.sqrt(force / (width * diameter) * (ratio + 1) / ratio)
    objectives = {"mass (kg)": mass, "loss (%)": 4.2 * jnp.pi * (1 + 1 / ratio) / teeth}
    limits = {
        "bending": bending / steel["bending"] - 1,
        "pitting": contact / steel["contact"] - 1,
        "slenderness": width / diameter / 1.2 - 1,
        "budget": mass * steel["price"] / 85 - 1,
    }
    return objectives, limits, None


problem = jaxcop.Problem.from_function(gears, space, args=(230.0, 3.0))

if __name__ == "__main__":
    result = jaxcop.minimize(problem)
    print(result)

    front = result.front()
    table = front.to_frame().drop(columns=["steel.bending", "steel.contact"])
    print(table.round(3).to_string())

    design = front.compromise()
    print(f"\nchosen design:\n{table.iloc[design.row].round(3).to_string()}")
    active = [name for name, value in design.named.ineq.items() if value > -0.01]
    print("active limits:", ", ".join(active))

    front.plot(color="steel.price", mark=design).figure.savefig("gearbox.png", dpi=150)
