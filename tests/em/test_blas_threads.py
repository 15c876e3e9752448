from threadpoolctl import threadpool_info, threadpool_limits

from lcbn_graph.em.workers import run_all


def test_jobs_hold_blas_to_one_thread_and_give_it_back():
    def threads(_):
        return min(pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas")

    with threadpool_limits(2, "blas"):
        assert threads(None) == 2
        assert run_all(threads, range(4), 2, threads=True) == [1] * 4
        assert threads(None) == 2
