# shellcheck shell=bash
# The end of fleet.sh and unit.sh: what the kiosk's service may do, as the real polkit and systemd see it.

kiosk=$(main_pid hsagent)
polkit=$(pkcheck --version)
granted() {
    for action in $(pkaction); do
        if pkcheck --process "$kiosk" --action-id "$action" "$@" &>/dev/null; then echo "$action"; fi
    done | sort
}
listed=$(grep -o 'org\.freedesktop\.[^"]*' systemd/polkit/hsagent.rules | sort)
# polkit adds what a granted action implies.
implied=org.freedesktop.login1.set-wall-message
diff <(granted --detail drive.removable.bus usb | grep -vx "$implied") - <<<"$listed"
[[ $polkit = *0.105 ]] || # That version can't tell drives apart.
    diff <(granted | grep -vx "$implied") <(grep -v udisks2 <<<"$listed")
ok "of $(pkaction | wc -l) actions, $polkit grants the $(wc -l <<<"$listed") listed"

as_kiosk() { nsenter --target "$kiosk" --mount setpriv --reuid hsagent --regid hsagent --init-groups "$@"; }
mkdir -p /media/hsagent/STICK
mount -t tmpfs -o uid=hsagent,mode=700 stick /media/hsagent/STICK
as_kiosk touch /media/hsagent/STICK/results.csv
[ -e /media/hsagent/STICK/results.csv ]
refused as_kiosk touch /etc/hsagent/hsagent.toml
refused as_kiosk ls /home/pi
ok "a stick that is mounted after the service starts can be written, and /etc can't"

as_kiosk timedatectl --no-ask-password set-timezone Africa/Nairobi
as_kiosk nmcli connection add type wifi con-name clinic ssid clinic
as_kiosk nmcli connection delete clinic
refused as_kiosk systemctl --no-ask-password stop NetworkManager
refused as_kiosk hostnamectl --no-ask-password set-hostname other
ok "the service's user saves a Wi-Fi network, and can't stop a service or rename the board"

# Only built-ins, since the shutdown would also kill a new process.
trap 'ok "the service'\''s user shuts the board down" && : >/passed && exit 0' TERM
as_kiosk busctl call org.freedesktop.login1 /org/freedesktop/login1 org.freedesktop.login1.Manager \
    PowerOff b false
sleep 120
