# shellcheck shell=bash
# The installer's steps for signed upgrades. It is sourced after install-steps.sh.

# The installer is about to empty the idle slot, so nothing may switch or go back to it.
drop_staged_release() {
    rm -f "$prefix/staged" "$prefix/previous"
    sync "$prefix"
}

# install_updater KEY. With KEY empty, the key that is there is kept.
install_updater() {
    if [ -n "$1" ]; then
        "$release/bin/python" - "$1" "$root/etc/hsagent" >"$scratch/software.pub" <<'END' ||
import sys
from pathlib import Path

from cryptography.hazmat.primitives.serialization import Encoding, PublicFormat

from hsagent.errors import UserError
from hsagent.models.updates.signing import SOFTWARE_KEY, read_public_key
from hsagent.settings import load_settings

try:
    key = read_public_key(Path(sys.argv[1]), SOFTWARE_KEY)
    for_models = load_settings(Path(sys.argv[2], "hsagent.toml")).rollout.public_key_file
    if for_models and for_models.exists() and read_public_key(for_models) == key:
        raise UserError(f"{sys.argv[1]} is the models' key: make another with {SOFTWARE_KEY.maker}")
except UserError as error:
    sys.exit(f"install.sh: {error}")
sys.stdout.buffer.write(key.public_bytes(Encoding.PEM, PublicFormat.SubjectPublicKeyInfo))
END
            fail "the kiosk's software is unchanged"
        place 644 "$scratch/software.pub" /opt/hsagent/software.pub
    fi
    [ -e "$prefix/software.pub" ] || note "with no --software-key, this kiosk takes no upgrades"
    place 755 switch-release.sh /usr/local/lib/hsagent/switch-release
    place 644 hsagent-updater.conf /etc/systemd/system/hsagent.service.d/updater.conf
    place 644 hsagent-updater.service /etc/systemd/system/hsagent-updater.service
    place 644 hsagent-updater.path /etc/systemd/system/hsagent-updater.path
    system systemctl daemon-reload
    system systemctl enable hsagent-updater.path
    system systemctl restart hsagent-updater.path
}
