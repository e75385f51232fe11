import jax

from jaxtremes.numerics.pytrees import pytree, static


def scaler(factor):
    @pytree
    class Scaler:
        value: float
        name: str = static(default="")

        def scaled(self):
            return factor * self.value

    return Scaler


def test_classes_of_one_layout_never_share_a_program():
    first, second = scaler(1)(1.0), scaler(2)(1.0)
    assert jax.tree.structure(first) != jax.tree.structure(second)
    scaled = jax.jit(lambda tree: tree.scaled())
    assert [float(scaled(tree)) for tree in (first, second)] == [1, 2]


def test_fields_keep_their_names_and_static_ones_their_values():
    tree = scaler(1)(3.0, "rain")
    assert [jax.tree_util.keystr(path) for path, _ in jax.tree.leaves_with_path(tree)] == [".value"]
    doubled = jax.tree.map(lambda x: 2 * x, tree)
    assert (doubled.value, doubled.name) == (6, "rain")
