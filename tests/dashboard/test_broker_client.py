import threading

from hsagent.messages.broker import Broker
from hsdashboard.broker_client import BrokerClient
from tests.support.mosquitto import wait_until


def test_each_outage_is_logged_once_however_many_connections_meet_it(mosquitto, caplog):
    broker, stop = Broker(mosquitto.url), threading.Event()
    links = [BrokerClient(broker, name, mqtt5=False, persistent=False) for name in "abc"]

    def pumped_faults():
        for link in links:
            link.pump(0.01, stop)
        return [link.fault or "" for link in links]

    for outages in (1, 2):
        wait_until(lambda: not any(pumped_faults()), "connections")
        mosquitto.kill()
        wait_until(lambda: all("refused" in fault for fault in pumped_faults()), "refusals")
        mosquitto.start()
        told = [m for m in caplog.messages if mosquitto.url in m and "refused" in m]
        assert len(told) == outages
