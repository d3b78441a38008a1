# shellcheck shell=bash
# The kiosk's unit and rights around a program that only sleeps, for a release whose Python is too
# old to install in with no network. Debian 11 has JetPack's polkit: SUITE=bullseye.
# shellcheck source=scripts/systemd-checks/steps.sh
. "$(dirname "$0")/steps.sh"

useradd --system --user-group hsagent
install -D -o hsagent systemd/hsagent.toml /etc/hsagent/hsagent.toml
install -D -m 644 systemd/polkit/hsagent.rules /etc/polkit-1/rules.d/40-hsagent.rules
install -D -m 644 -t /etc/polkit-1/localauthority/50-local.d systemd/polkit/hsagent.pkla
sed -E 's/^Type=.*/Type=exec/; s/^(ExecStart=).*/\1sleep infinity/; /^WatchdogSec/d' \
    systemd/hsagent.service >/etc/systemd/system/hsagent.service
systemctl start hsagent
[ "$(systemctl show --value --property LoadState modprobe@snd.service)" = loaded ]
ok "the unit starts under $(systemctl --version | sed -n 1p), which has modprobe@.service"
python3 -I firmware_bridge/hsbridge/versions.py --litert
ok "the check of versions runs on $(python3 --version)"

# shellcheck source=scripts/systemd-checks/rights.sh
. "$(dirname "$0")/rights.sh"
