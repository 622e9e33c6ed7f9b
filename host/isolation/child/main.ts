import { Socket } from 'node:net'
import { Worker } from 'node:worker_threads'
import { encodeError } from '../../messages/errors.ts'
import { Peer } from '../../messages/peer.ts'
import { keepTicksFast } from '../../runtime/fast-ticks.ts'
import { FD, type ToHost } from '../protocol.ts'
import { HostLink } from './host-link.ts'
import { runPlugin } from './run-plugin.ts'

keepTicksFast()

// The first argument is the plugin's id, which is there for `ps`.
const [, host, memoryMb, socket] = process.argv.slice(2)
const workerData = { host: Number(host), memoryMb: Number(memoryMb), socket, lastWords: FD.lastWords }
// Left referenced: once the host has gone, it is the guard that tidies up and ends the process.
new Worker(new URL('guard.js', import.meta.url), { workerData })

const fault = (thrown: unknown) => peer.tell('fault', [encodeError(thrown)])
const peer: ToHost = new Peer(new Socket({ fd: FD.messages }), fault, () => process.exit(1))
process.on('uncaughtException', fault).on('unhandledRejection', fault)
peer.serve({ ping() {}, prepare: (terms) => runPlugin(new HostLink(peer), terms, fault) })
