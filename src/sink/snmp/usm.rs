//! SNMPv3's user-based security for one user, who must authenticate and encrypt. The checks are those of
//! RFC 3414, section 3.2, in its order.

use anyhow::{Context, Result};
use async_snmp::ber::Decoder;
use async_snmp::message::{MsgFlags, MsgGlobalData, RawMsgData, RawV3Message, ScopedPdu, V3Message};
use async_snmp::v3::auth::{authenticate_message, verify_message};
use async_snmp::v3::{PrivKey, SaltCounter, UsmSecurityParams};
use async_snmp::{
    DecodeConfig, LocalizedKey, MessageSize, Pdu, ResponsePdu, SecurityLevel, Value, VarBind, oid,
};
use bytes::Bytes;
use strum::EnumCount;

use super::engine::{Engine, LARGEST_MESSAGE};
use crate::config::SnmpUser;

/// How many seconds a message's time may be off. An older one may be a replay.
const TIME_WINDOW: u32 = 150;

pub struct Usm {
    engine: &'static Engine,
    name: Bytes,
    auth_key: LocalizedKey,
    privacy_key: PrivKey,
    salts: SaltCounter,
    refusals: [u32; Refusal::COUNT],
}

/// A message, before any of it is believed.
pub struct Envelope {
    bytes: Bytes,
    message: RawV3Message,
    security: UsmSecurityParams,
}

/// Each has the number of its counter in `usmStats`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, EnumCount)]
pub enum Refusal {
    WrongLevel = 1,
    WrongTime = 2,
    UnknownUser = 3,
    UnknownEngine = 4,
    WrongDigest = 5,
    Undecipherable = 6,
}

impl Refusal {
    /// `None` for those by which every manager learns the engine's id and time.
    pub fn reason(self) -> Option<&'static str> {
        match self {
            Self::WrongTime | Self::UnknownEngine => None,
            Self::WrongLevel => Some("its security level is not authPriv"),
            Self::UnknownUser => Some("its user name is not `username`"),
            Self::WrongDigest => Some("its password or its `auth` protocol is wrong"),
            Self::Undecipherable => Some("its privacy password or its `privacy` protocol is wrong"),
        }
    }
}

impl Envelope {
    pub fn decode(bytes: Bytes) -> Option<Self> {
        let message = RawV3Message::decode(bytes.clone(), DecodeConfig::default()).ok()?.value;
        let security = UsmSecurityParams::decode(message.security_params().clone(), DecodeConfig::default());
        Some(Self { bytes, message, security: security.ok()?.value })
    }

    pub fn largest_reply(&self) -> usize {
        self.message.global_data().msg_max_size().as_usize().min(LARGEST_MESSAGE)
    }
}

impl Usm {
    pub fn new(user: &SnmpUser, engine: &'static Engine) -> Result<Self> {
        let [password, privacy_password] =
            [&user.password, &user.privacy_password].map(|it| it.reveal().as_bytes());
        Ok(Self {
            engine,
            name: user.name.clone().into(),
            auth_key: LocalizedKey::from_password(user.auth, password, &engine.id)?,
            privacy_key: PrivKey::from_password(user.auth, user.privacy, privacy_password, &engine.id)?,
            salts: SaltCounter::new()?,
            refusals: [0; Refusal::COUNT],
        })
    }

    pub fn open(&self, Envelope { bytes, message, security }: &Envelope) -> Result<ScopedPdu, Refusal> {
        let require = |holds: bool, refusal| if holds { Ok(()) } else { Err(refusal) };
        require(*security.engine_id() == self.engine.id, Refusal::UnknownEngine)?;
        require(*security.username() == self.name, Refusal::UnknownUser)?;
        require(message.security_level().requires_auth(), Refusal::WrongLevel)?;
        let digest = UsmSecurityParams::find_auth_params_offset(bytes);
        let is_signed = digest.and_then(|(at, len)| verify_message(&self.auth_key, bytes, at, len).ok());
        require(is_signed == Some(true), Refusal::WrongDigest)?;
        let (boots, time) = (security.engine_boots(), security.engine_time());
        let is_timely = boots == self.engine.boots && time.abs_diff(self.engine.time()) <= TIME_WINDOW;
        // Some managers ask for the time without encrypting, so this comes before the rest of the level.
        require(is_timely, Refusal::WrongTime)?;
        let RawMsgData::Encrypted(secret) = message.msg_data() else { return Err(Refusal::WrongLevel) };
        let plain = self.privacy_key.decrypt(secret, boots, time, security.priv_params()).ok();
        plain
            .and_then(|plain| ScopedPdu::decode(&mut Decoder::new(plain)).ok())
            .ok_or(Refusal::Undecipherable)
    }

    /// Tells the manager why its message was refused, if it wants to know.
    pub fn report(&mut self, envelope: &Envelope, refusal: Refusal) -> Option<Vec<u8>> {
        let count = &mut self.refusals[refusal as usize - 1];
        *count = count.wrapping_add(1);
        let counter =
            VarBind::new(oid!(1, 3, 6, 1, 6, 3, 15, 1, 1, refusal as u32, 0), Value::Counter32(*count));
        envelope.message.global_data().msg_flags().reportable.then_some(())?;
        let request = match envelope.message.msg_data() {
            RawMsgData::Plaintext { data, .. } => ScopedPdu::decode(&mut Decoder::new(data.clone())).ok(),
            RawMsgData::Encrypted(_) => None,
        };
        let report =
            ResponsePdu::report(request.map_or(0, |request| request.pdu.request_id()), vec![counter]);
        // Only a signed report may set the manager's clock.
        let level = if refusal == Refusal::WrongTime {
            SecurityLevel::AuthNoPriv
        } else {
            SecurityLevel::NoAuthNoPriv
        };
        self.wrap(envelope, level, ScopedPdu::new(self.engine.id.clone(), Bytes::new(), report.ok()?)).ok()
    }

    pub fn reply(&self, envelope: &Envelope, request: ScopedPdu, pdu: Pdu) -> Option<Vec<u8>> {
        self.wrap(envelope, SecurityLevel::AuthPriv, ScopedPdu { pdu, ..request }).ok()
    }

    fn wrap(&self, envelope: &Envelope, level: SecurityLevel, scoped: ScopedPdu) -> Result<Vec<u8>> {
        let (Engine { id, boots, .. }, time) = (self.engine, self.engine.time());
        let (size, flags) = (MessageSize::new(LARGEST_MESSAGE)?, MsgFlags::new(level, false));
        let header = MsgGlobalData::new(envelope.message.msg_id(), size, flags)?;
        let mut security =
            UsmSecurityParams::new(id.clone(), *boots, time, envelope.security.username().clone())?;
        if level.requires_auth() {
            security = security.with_auth_placeholder(self.auth_key.mac_len())?;
        }
        let message = if level.requires_priv() {
            let (secret, salt) =
                self.privacy_key.encrypt_aes(&scoped.encode_to_bytes()?, *boots, time, &self.salts)?;
            V3Message::new_with_opaque_encrypted_scoped_pdu(
                header,
                security.with_priv_params(salt)?.encode()?,
                secret,
            )?
        } else {
            V3Message::new(header, security.encode()?, scoped)?
        };
        let mut bytes = message.encode()?.to_vec();
        if level.requires_auth() {
            let (at, len) =
                UsmSecurityParams::find_auth_params_offset(&bytes).context("no room for the digest")?;
            authenticate_message(&self.auth_key, &mut bytes, at, len)?;
        }
        Ok(bytes)
    }
}
