#!/bin/bash
# Installs or upgrades a fleet's server on Debian 12 or Ubuntu 22.04, or later.
set -euo pipefail
umask 022
# shellcheck source=systemd/install-steps.sh
. "$(dirname "$(realpath "$0")")/install-steps.sh"

usage() {
    cat <<'END'
Usage: sudo systemd/install-server.sh [HOST]... [OPTION]...

Sets up the broker, the fleet's certificate authority and signing key, the dashboard with
HTTPS, and its first administrator. HOST is the name or address by which kiosks and browsers
reach this server. It is needed only the first time.

  --admin NAME          The first administrator's name, if not `admin`.
  --signing-key FILE    Your own public key for models, in place of a new pair.
  --web-cert FILE       Your own HTTPS certificate, and its key. Both are read from
  --web-key FILE          where they lie, whenever the dashboard starts.
  --https               Turn HTTPS on with the installer's certificate, as on a new server.
  --no-https            Serve only 127.0.0.1:8480, for a proxy of your own.
  --postgresql          Keep a new server's data in PostgreSQL, in place of SQLite.
  --root DIR            A trial: put the files under DIR, and only print the steps
                          that would change packages, users and services.

Running it again upgrades the server. Data, keys, accounts and settings are kept.
END
}

check_arguments() {
    local file
    [ ${#hosts[@]} -gt 0 ] || [ -e "$root$tls/broker.crt" ] ||
        fail "give the name or address by which kiosks will reach this server: see --help"
    [ "${web_cert:+given}" = "${web_key:+given}" ] || fail "--web-cert and --web-key go together"
    for file in "$signing_key" "$web_cert" "$web_key"; do
        [ -z "$file" ] || [ -f "$file" ] || fail "there is no file $file"
    done
    [[ $web_cert$web_key != *[$'\n\\%']* ]] || fail "systemd can't take a path with \\ or % in it"
    if [ -n "$postgresql" ] && ! names_database && [ -e "$root$sqlite" ]; then
        fail "this server's data is in SQLite: docs/administrator/server.md says how to move it"
    fi
}

names_database() { grep -Eqs '^\s*HSDASHBOARD_DATABASE\s*=' "$root$settings"; }

install_system_packages() {
    local version
    install_packages ca-certificates curl mosquitto python3-venv ${postgresql:+postgresql} ||
        fail "apt failed: check the network and the date"
    version=$(dpkg-query -W -f '${Version}' mosquitto 2>/dev/null) || return 0 # Only in a trial.
    dpkg --compare-versions "$version" ge 2 ||
        fail "this system has Mosquitto $version, and 2.0 or later is needed: upgrade the system"
}

make_keys() {
    host=$("$release/bin/python" "$here/server_keys.py" "$root$tls" "$signing_key" "$web_cert" \
        "$web_key" "${hosts[@]}") || fail "the server still runs as it did"
    system chown mosquitto "$tls/broker.key"
}

create_postgresql_database() {
    local query="SELECT 1 FROM pg_roles WHERE rolname = 'hsdashboard'"
    as_postgres() { (cd / && system runuser -u postgres -- "$@"); }
    [ "$(as_postgres psql -Atc "$query")" = 1 ] || as_postgres createuser hsdashboard
    query="SELECT 1 FROM pg_database WHERE datname = 'hsdashboard'"
    [ "$(as_postgres psql -Atc "$query")" = 1 ] ||
        as_postgres createdb --owner hsdashboard --encoding UTF8 --template template0 hsdashboard
    echo HSDASHBOARD_DATABASE=postgresql:///hsdashboard >>"$root$settings"
}

configure_dashboard() {
    [ -e "$root$settings" ] || place 640 hsdashboard.env "$settings"
    chmod 640 "$root$settings" # It may hold the database's password.
    system chown root:hsdashboard "$settings"
    system install -d -m 700 -o hsdashboard -g hsdashboard /var/lib/hsdashboard
    if [ -n "$postgresql" ] && ! names_database; then create_postgresql_database; fi
}

place_units() {
    # An upgrade leaves the pages where they are: a proxy may stand before them.
    [ -e "$root$units/hsdashboard.service" ] || https=${https:-yes}
    if [ "$https" = yes ]; then
        local text
        text=$(<"$here/hsdashboard-https.conf")
        text=${text/"$tls/web.crt"/"${web_cert:-$tls/web.crt}"}
        echo "${text/"$tls/web.key"/"${web_key:-$tls/web.key}"}" | place 644 /dev/stdin "$https_unit"
    elif [ "$https" = no ]; then
        rm -f "$root$https_unit"
    fi
    place 644 hsdashboard.service "$units/hsdashboard.service"
    place 644 hsdashboard-ingest@.service "$units/hsdashboard-ingest@.service"
}

# Ubuntu 25.04 and later keep Mosquitto out of /etc/hsdashboard. The rule is also left where there
# is no such profile yet, so that an upgrade of the system doesn't stop the broker.
allow_for_apparmor() {
    local folder=$root/etc/apparmor.d include='include if exists <local/hsagent-mosquitto>'
    [ -d "$folder" ] || return 0
    place 644 apparmor/mosquitto /etc/apparmor.d/local/hsagent-mosquitto
    grep -Fqsx "$include" "$folder/local/mosquitto" ||
        printf '\n%s\n' "$include" >>"$folder/local/mosquitto"
    if [ -e "$folder/mosquitto" ] && [ ! -e "$folder/disable/mosquitto" ]; then
        system apparmor_parser --replace /etc/apparmor.d/mosquitto ||
            note "AppArmor did not reload Mosquitto's profile"
    fi
}

configure_broker() {
    local acl=/etc/mosquitto/hsagent.acl conf=/etc/mosquitto/conf.d/hsagent.conf dropped
    [ -e "$root$conf" ] || place 644 mosquitto/hsagent.conf "$conf"
    if dropped=$(grep -Fxvsf "$here/mosquitto/hsagent.acl" "$root$acl" | grep -Ev '^\s*(#|$)'); then
        cp --backup=numbered "$root$acl" "$root$acl.previous"
        note "$acl is replaced. These rules of yours are now only in $acl.previous:"$'\n'"$dropped"
    fi
    place 644 mosquitto/hsagent.acl "$acl"
    allow_for_apparmor
}

# Runs the new release as the `hsdashboard` command will, once that release is the current one.
new_dashboard() {
    if [ -n "$root" ]; then
        "$release/bin/hsdashboard" "$@" --database "$root$sqlite"
    else
        bash -c "$(sed "s#^program=.*#program=$release/bin/hsdashboard#" \
            "$here/hsdashboard-command.sh")" hsdashboard "$@"
    fi
}

# The old release must not write to new tables. The migration is one transaction, so if it fails
# the old release can go on.
migrate() {
    local running=()
    [ -n "$root" ] || mapfile -t running < <(systemctl list-units --plain --no-legend \
        --state active,activating hsdashboard.service 'hsdashboard-ingest@*' | cut -d ' ' -f 1)
    services=(hsdashboard.service "${running[@]}")
    [ ${#running[@]} = 0 ] || systemctl stop "${running[@]}"
    echo "Bringing the database up to date."
    if ! accounts=$(new_dashboard accounts 2>"$scratch/errors"); then
        cat "$scratch/errors" >&2
        [ ${#running[@]} = 0 ] || systemctl start "${running[@]}"
        fail "the database is unchanged, and so is the release that serves it"
    fi
}

activate() {
    switch_release
    if [ -e "$prefix/pyvenv.cfg" ]; then # Version 0.1.0 was installed by hand, straight into here.
        rm -rf "${prefix:?}"/{bin,include,lib,lib64,share,pyvenv.cfg}
    fi
    mkdir -p "$prefix/bin"
    ln -sfn ../current/bin/hsdashboard "$prefix/bin/hsdashboard"
    place 755 hsdashboard-command.sh /usr/local/bin/hsdashboard
    place_units
    system systemctl daemon-reload
    system systemctl --quiet enable mosquitto.service hsdashboard.service
    system systemctl restart mosquitto.service ||
        note "the broker did not start: see /var/log/mosquitto/ and journalctl -u mosquitto"
    system systemctl restart "${services[@]}"
}

# Sets $address to the one that the dashboard says it serves, which it does once it listens.
await_dashboard() {
    local run said
    address=''
    [ -z "$root" ] || return 0
    run=$(systemctl show --value --property InvocationID hsdashboard)
    for _ in {1..120}; do
        said=$(journalctl --quiet --output cat "_SYSTEMD_INVOCATION_ID=$run")
        if [[ $said =~ Serving\ on\ ([^,]+), ]]; then
            address=${BASH_REMATCH[1]/0.0.0.0/$host}
            systemctl --quiet is-active mosquitto || fail "the dashboard runs, but has no broker"
            return
        fi
        systemctl --quiet is-active hsdashboard || break
        sleep 1
    done
    journalctl --quiet --output cat --lines 8 --unit hsdashboard >&2
    fail "the dashboard did not start. If another web server has port 443, give --no-https"
}

report() {
    local password
    echo "Installed.${address:+ The dashboard is at ${address%:443}/}"
    if grep -qs "$tls/web.crt" "$root$https_unit"; then
        echo "Browsers will warn until they are told to trust $tls/web-ca.crt"
    elif [[ $address = http:* ]]; then
        echo "It has no HTTPS of its own. If no proxy gives it that, run this again with --https."
    fi
    if ! grep -q $'^admin\t' <<<"$accounts"; then
        password=$(new_dashboard user "$admin" --admin 2>"$scratch/errors") ||
            fail "$(tail -n 1 "$scratch/errors"). Run: sudo hsdashboard user NAME --admin"
        [ -z "$password" ] || echo "Sign in as $admin with this password, shown only once: $password"
    fi
    echo "Enrol a kiosk with: sudo hsdashboard enrol KIOSK"
}

hosts=() admin=admin signing_key='' web_cert='' web_key='' https='' postgresql=''
while [ $# -gt 0 ]; do
    case $1 in
    --admin | --signing-key | --web-cert | --web-key | --root)
        [[ ${2:--} != -* ]] || fail "$1 needs a value: see --help"
        case $1 in
        --admin) admin=$2 ;;
        --signing-key) signing_key=$2 ;;
        # Links are kept, since certbot points them at each renewed certificate.
        --web-cert) web_cert=$(realpath -ms -- "$2") https=yes ;;
        --web-key) web_key=$(realpath -ms -- "$2") ;;
        --root) root=$(realpath -m -- "$2") ;;
        esac
        shift
        ;;
    --https) https=yes ;;
    --no-https) https=no ;;
    --postgresql) postgresql=yes ;;
    -h | --help) usage && exit ;;
    -*) fail "unknown option $1: see --help" ;;
    *)
        [[ $1 =~ ^[A-Za-z0-9.-]+$ || $1 =~ ^[0-9A-Fa-f]*:[0-9A-Fa-f]*:[0-9A-Fa-f:]*$ ]] ||
            fail "$1 is no host name: give the server's name or address, with no https:// or port"
        hosts+=("$1")
        ;;
    esac
    shift
done

tls=/etc/hsdashboard/tls
settings=/etc/hsdashboard/hsdashboard.env
sqlite=/var/lib/hsdashboard/.local/state/hsdashboard/dashboard.db
units=/etc/systemd/system
https_unit=$units/hsdashboard.service.d/https.conf

check_arguments
begin /opt/hsdashboard
install_system_packages
add_user hsdashboard
find_python
build_release dashboard
make_keys
configure_dashboard
configure_broker
migrate
activate
await_dashboard
report
