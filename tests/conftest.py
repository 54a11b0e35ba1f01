from hypothesis import settings

from parks.parallel.blas import default_to_one_thread, load_blas

default_to_one_thread()
load_blas()
settings.register_profile("parks", derandomize=True, deadline=None, max_examples=25, database=None)
settings.load_profile("parks")
