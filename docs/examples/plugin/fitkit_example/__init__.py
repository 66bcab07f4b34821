from fitkit_core.plugin import hookimpl
from fitkit_example.fourier import Fourier
from fitkit_example.linprog import Linprog
from fitkit_example.pseudo_huber import PseudoHuber
from fitkit_example.thin_plate import ThinPlate


@hookimpl
def fitkit_bases():
    return {"fourier": Fourier, "thin-plate": ThinPlate}


@hookimpl
def fitkit_norms():
    return {"pseudo-huber": PseudoHuber}


@hookimpl
def fitkit_solvers():
    return {"linprog": Linprog}
