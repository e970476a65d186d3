"""watch.py DRIVER URL QUERY watches a query, and prints each payload."""

import asyncio
import importlib
import select
import sys

name, url, query = sys.argv[1:]
driver = importlib.import_module(name)


def psycopg():
    conn = driver.connect(url, autocommit=True)

    def show(notification):
        print(notification.payload)

    # In version 3.1, notifies() misses what comes with a statement's result.
    conn.add_notify_handler(show)
    conn.execute("SELECT pgknn.watch('near', %s)", [query])
    conn.remove_notify_handler(show)
    for notification in conn.notifies():
        show(notification)


def psycopg2():
    conn = driver.connect(url)
    conn.cursor().execute("SELECT pgknn.watch('near', %s)", [query])
    conn.commit()
    while True:
        conn.poll()
        while conn.notifies:
            print(conn.notifies.pop(0).payload)
        select.select([conn], [], [])


def asyncpg():
    async def follow():
        conn = await driver.connect(url)
        await conn.add_listener("near", lambda _conn, _pid, _channel, payload: print(payload))
        await conn.execute("SELECT pgknn.watch('near', $1)", query)
        await asyncio.Future()

    asyncio.run(follow())


globals()[name]()
