"""Which workers are alive."""

from sqlalchemy import Engine, func, select

from tamis_worker.store.database import now
from tamis_worker.store.records import Worker
from tamis_worker.store.tables import runs, workers


class Workers:
    def __init__(self, engine: Engine, lease_seconds: float) -> None:
        self._engine = engine
        self._is_fresh = workers.c.heartbeat_at > now(engine) - lease_seconds

    def beat(self, name: str, cores: int) -> None:
        values = {"cores": cores, "heartbeat_at": now(self._engine)}
        with self._engine.begin() as connection:
            if not connection.execute(workers.update().where(workers.c.name == name).values(values)).rowcount:
                connection.execute(workers.delete().where(~self._is_fresh))
                connection.execute(workers.insert().values(name=name, **values))

    def leave(self, name: str) -> None:
        with self._engine.begin() as connection:
            connection.execute(workers.delete().where(workers.c.name == name))

    def alive(self) -> list[Worker]:
        busy = select(func.coalesce(func.sum(runs.c.ranks), 0)).where(runs.c.worker == workers.c.name)
        query = select(workers.c.name, workers.c.cores, busy.scalar_subquery(), workers.c.heartbeat_at)
        with self._engine.connect() as connection:
            return [Worker(*row) for row in connection.execute(query.where(self._is_fresh).order_by(workers.c.name))]
