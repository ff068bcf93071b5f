"""One trace, sent both through nginx and through the simulator."""

from socialcache import effective_sizes, header
from socialcache.sim import Setup, simulate


def with_boosts(requests, graph, weights):
    """Return the requests, each with the boost of its object's post."""
    influence, boosts, boosted = effective_sizes(graph), {}, []
    for request in requests:
        if request.post:
            boosts[request.key] = weights.boost(influence.get(request.user, 0))
        boosted.append(request._replace(boost=boosts.get(request.key, 0.0)))
    return boosted


def predict(requests, policy, capacity):
    """Return the bytes that the simulator's cache pulls. Like nginx, it stores no upload."""
    setup = Setup(
        topology="single",
        capacity=capacity,
        write_through=False,
        max_boost=header.MAX_BOOST,
    )
    return simulate(requests, [policy], setup)[policy].fill_bytes


def replay(nginx, requests):
    """Give the origin each post, ask nginx for each view, and yield its responses."""
    for request in requests:
        path = f"/{request.key}"
        if request.post:
            hint = header.encode(request.boost, request.time)
            nginx.origin.objects[path] = request.size, {header.NAME: hint}
        else:
            nginx.origin.objects.setdefault(path, (request.size, {}))
            response = nginx.get(path, {"Social-Trace-Time": str(request.time)})
            assert len(response.body) == request.size
            yield response
