<?xml version="1.0" encoding="UTF-8"?>
<opsa-mef name="cooling-plant">
  <define-fault-tree name="cooling">
    <label>Three trains of a pump and a valve, of which one is enough</label>
    <define-gate name="no-cooling">
      <or>
        <gate name="no-flow"/>
        <gate name="no-power"/>
        <gate name="no-start"/>
        <basic-event name="heat-exchanger"/>
      </or>
    </define-gate>
    <define-gate name="no-flow">
      <and><gate name="train-a"/><gate name="train-b"/><gate name="train-c"/></and>
    </define-gate>
    <define-gate name="train-a">
      <or><basic-event name="pump-a"/><basic-event name="valve-a"/></or>
    </define-gate>
    <define-gate name="train-b">
      <or><basic-event name="pump-b"/><basic-event name="valve-b"/></or>
    </define-gate>
    <define-gate name="train-c">
      <or><basic-event name="pump-c"/><basic-event name="valve-c"/></or>
    </define-gate>
    <define-gate name="no-power">
      <and><basic-event name="grid"/><basic-event name="diesel"/></and>
    </define-gate>
    <define-gate name="no-start">
      <and><gate name="no-signal"/><basic-event name="operator"/></and>
    </define-gate>
    <define-gate name="no-signal">
      <atleast min="2">
        <basic-event name="sensor-1"/>
        <basic-event name="sensor-2"/>
        <basic-event name="sensor-3"/>
      </atleast>
    </define-gate>
  </define-fault-tree>

  <model-data>
    <define-parameter name="pump-fails"><float value="0.02"/></define-parameter>
    <define-parameter name="valve-fails"><float value="0.005"/></define-parameter>
    <define-parameter name="sensor-fails">
      <exponential><float value="1e-6"/><system-mission-time/></exponential>
    </define-parameter>

    <define-basic-event name="pump-a"><parameter name="pump-fails"/></define-basic-event>
    <define-basic-event name="pump-b"><parameter name="pump-fails"/></define-basic-event>
    <define-basic-event name="pump-c"><parameter name="pump-fails"/></define-basic-event>
    <define-basic-event name="valve-a"><parameter name="valve-fails"/></define-basic-event>
    <define-basic-event name="valve-b"><parameter name="valve-fails"/></define-basic-event>
    <define-basic-event name="valve-c"><parameter name="valve-fails"/></define-basic-event>
    <define-basic-event name="sensor-1"><parameter name="sensor-fails"/></define-basic-event>
    <define-basic-event name="sensor-2"><parameter name="sensor-fails"/></define-basic-event>
    <define-basic-event name="sensor-3"><parameter name="sensor-fails"/></define-basic-event>
    <define-basic-event name="grid"><float value="0.002"/></define-basic-event>
    <define-basic-event name="diesel"><float value="0.03"/></define-basic-event>
    <define-basic-event name="operator"><float value="0.1"/></define-basic-event>
    <define-basic-event name="heat-exchanger">
      <exponential><float value="5e-9"/><system-mission-time/></exponential>
    </define-basic-event>
  </model-data>
</opsa-mef>
